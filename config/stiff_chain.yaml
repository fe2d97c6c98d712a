# The demo: an invented chain of heavy carts on stiff springs, on which coalitions pay. At rest each
# cart is controlled alone. A coalition forms around each push and ahead of the setpoint move, and
# dissolves again. It moves like a chain of 1 kg carts at 50 Hz, slowed five times.
format: 1
name: stiff_chain
period: 0.1                # s
carts:
  - &cart
    name: cart1
    mass: 25.0             # kg
    friction: 5.0          # viscous, N s/m
    limits: {position: [-0.1, 0.1], velocity: [-0.2, 0.2], input: [-15, 15]}
    disturbance: {position: 0.0002, velocity: 0.004}   # largest unmodelled change in one period
    weights: {position: 1000, velocity: 25, input: 0.3}
  - {<<: *cart, name: cart2}
  - {<<: *cart, name: cart3}
  - {<<: *cart, name: cart4}
  - {<<: *cart, name: cart5}
  - {<<: *cart, name: cart6}
  - {<<: *cart, name: cart7}
  - {<<: *cart, name: cart8}
  - {<<: *cart, name: cart9}
  - {<<: *cart, name: cart10}
  - {<<: *cart, name: cart11}
  - {<<: *cart, name: cart12}
  - {<<: *cart, name: cart13}
  - {<<: *cart, name: cart14}
  - {<<: *cart, name: cart15}
  - {<<: *cart, name: cart16}
springs:                   # N/m and N s/m
  - &spring {between: [cart1, cart2], stiffness: 150, damping: 1.5}
  - {<<: *spring, between: [cart2, cart3]}
  - {<<: *spring, between: [cart3, cart4]}
  - {<<: *spring, between: [cart4, cart5]}
  - {<<: *spring, between: [cart5, cart6]}
  - {<<: *spring, between: [cart6, cart7]}
  - {<<: *spring, between: [cart7, cart8]}
  - {<<: *spring, between: [cart8, cart9]}
  - {<<: *spring, between: [cart9, cart10]}
  - {<<: *spring, between: [cart10, cart11]}
  - {<<: *spring, between: [cart11, cart12]}
  - {<<: *spring, between: [cart12, cart13]}
  - {<<: *spring, between: [cart13, cart14]}
  - {<<: *spring, between: [cart14, cart15]}
  - {<<: *spring, between: [cart15, cart16]}
setpoints:
  - {time: 16.0, cart: cart8, position: 0.02}
simulation:
  steps: 250
  pushes:                  # an instant change of velocity
    - {time: 2.0, cart: cart4, velocity: 0.16}
    - {time: 8.0, cart: cart13, velocity: -0.12}
