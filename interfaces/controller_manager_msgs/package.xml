<?xml version="1.0"?>
<package format="3">
  <name>controller_manager_msgs</name>
  <version>0.0.0</version>
  <description>The service that lists the controllers of ros2_control, for installations without stock ROS.</description>
  <maintainer email="maintainers@coalition-mpc.invalid">The coalition_mpc project</maintainer>
  <license>BSD</license> <!-- as the package that the definitions come from declares -->

  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>
  <exec_depend>rosidl_default_runtime</exec_depend>

  <member_of_group>rosidl_interface_packages</member_of_group>

  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
