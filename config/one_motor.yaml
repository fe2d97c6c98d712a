# One motor and three stiffly joined carts, like an ECP 210. The figures are from that rig's manual
# and from measurements of one unit, as collected in rssalessio/Control-Linear-Vibrations.
# This file has not been run on such a rig.
format: 1
name: one_motor
period: 0.01               # s
carts:
  - name: cart1
    mass: 1.39             # kg: the cart with its drive, and one weight
    friction: 9.0          # N s/m, with the motor
    limits: {position: [-0.03, 0.03], velocity: [-1, 1], input: [-10, 10]}
    disturbance: {position: 0.00001, velocity: 0.002}
    weights: {position: 10000, velocity: 10, input: 0.01}
    initial: {position: 0.004}
  - &passive
    name: cart2
    motor: false
    mass: 1.07             # the cart and one weight
    friction: 1.0
    limits: {position: [-0.03, 0.03], velocity: [-1, 1]}
    disturbance: {position: 0.000005, velocity: 0.001}
    weights: {position: 10000, velocity: 10}
    initial: {position: 0.008}
  - {<<: *passive, name: cart3, initial: {position: 0.01}}
springs:                   # N/m
  - {between: [wall, cart1], stiffness: 175}
  - {between: [cart1, cart2], stiffness: 800}
  - {between: [cart2, cart3], stiffness: 450}
controller:
  horizon: 60
setpoints:
  - {time: 2.0, cart: cart3, position: 0.015}
simulation:
  steps: 500
  mass_scale: 1.01
