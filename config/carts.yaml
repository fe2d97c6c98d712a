# The default rig: the paper's four carts under the robust scheme. They start as one coalition,
# which dissolves as they settle. A push forms one around cart3, which dissolves again. Then cart1
# is sent to a setpoint, which it reaches alone.
format: 1
name: carts
period: 0.1                # s
carts:
  - &cart
    name: cart1
    mass: 3.0              # kg
    force_gain: 100.0      # N per unit of input
    limits: {position: [-2, 2], velocity: [-8, 8], input: [-4, 4]}
    disturbance: {position: 0.005, velocity: 0.1}   # largest unmodelled change in one period
    weights: {position: 10, velocity: 1, input: 1}
    initial: {position: 1.0, velocity: -7.0}
  - {<<: *cart, name: cart2, mass: 2.0, initial: {position: -0.51, velocity: 4.0}}
  - {<<: *cart, name: cart3, mass: 3.0, initial: {position: -1.71, velocity: 0.0}}
  - {<<: *cart, name: cart4, mass: 6.0, initial: {position: -1.8, velocity: -4.0}}
springs:                   # N/m and N s/m
  - {between: [cart1, cart2], stiffness: 0.5, damping: 0.2}
  - {between: [cart2, cart3], stiffness: 0.75, damping: 0.25}
  - {between: [cart3, cart4], stiffness: 1.0, damping: 0.3}
controller:
  horizon: 25
coalitions:
  dwell_time: 0.3          # s
setpoints:
  - {time: 7.0, cart: cart1, position: 0.5}
simulation:
  steps: 100
  pushes:                  # an instant change of velocity
    - {time: 3.5, cart: cart3, velocity: 5.0}
