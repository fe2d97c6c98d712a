# A starting point for a real rig: copy it, and put in your own values. It schedules no move, so
# once armed, every cart goes to 0 m and stays there. The values fit `coalition-mpc emulate bench`.
format: 1
name: lab
period: 0.02               # s
carts:
  - &cart
    name: cart1
    mass: 1.0              # kg; a guess will do, since `identify` fits it
    friction: 1.0          # viscous, N s/m; fitted too
    force_gain: 1.0        # N per unit of input; measure it
    limits:                # keep them well inside the end stops
      position: [-0.1, 0.1]
      velocity: [-1, 1]
      input: [-15, 15]
    disturbance: {position: 0.0002, velocity: 0.02}   # largest unmodelled change in one period
    weights: {position: 1000, velocity: 1, input: 0.01}
    hardware:
      scale: 0.00001       # one encoder step, m; measure it
      sign: 1              # position = sign * (reading - zero); `pulse` checks it
      zero: 0.0            # the reading at which the springs are relaxed, m
  - {<<: *cart, name: cart2, mass: 0.8}
  - {<<: *cart, name: cart3, mass: 0.8}
  - {<<: *cart, name: cart4, mass: 1.2}
springs:                   # guesses will do
  - {between: [cart1, cart2], stiffness: 20, damping: 0.3}
  - {between: [cart2, cart3], stiffness: 150, damping: 0.5}
  - {between: [cart3, cart4], stiffness: 20, damping: 0.3}
coalitions:
  dwell_time: 0.2          # s
hardware:
  baud: 115200             # of a serial device
  controller: effort_controller   # under ros2_control
  delay: 0.0               # dead time of sensors, line and motors, s; `identify` measures it
safety:
  emergency_stop: cut      # or brake
  braking_time: 3.0        # s
