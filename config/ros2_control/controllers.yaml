# Parameters for the controller_manager of a rig like bench.yaml. Each joint needs a position state
# interface in metres and an effort command interface. "/**/" matches any namespace.
/**/controller_manager:
  ros__parameters:
    update_rate: 500       # Hz; ten times the rig's rate keeps the added delay small
    joint_state_broadcaster:
      type: joint_state_broadcaster/JointStateBroadcaster
    effort_controller:     # hardware.controller in the rig file
      type: forward_command_controller/ForwardCommandController

# This controller holds its last command for ever. If the plant node is killed, only a watchdog in
# the hardware stops the motors.
/**/effort_controller:
  ros__parameters:
    joints: [cart1, cart2, cart3, cart4]   # the carts that have a motor, and no other joint
    interface_name: effort
