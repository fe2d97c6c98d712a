<?xml version="1.0" encoding="UTF-8"?>
<!-- Processes that start together on busy cores can miss each other's first announcements. By
     default the next comes three seconds later, so here they go on calling for that long. After that they
     call every second, since a command such as `stop` may find the plant only at its next call. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <participant profile_name="coalition_mpc" is_default_profile="true">
    <rtps>
      <builtin>
        <discovery_config>
          <leaseAnnouncement><sec>1</sec><nanosec>0</nanosec></leaseAnnouncement>
          <initialAnnouncements>
            <count>20</count>
            <period><sec>0</sec><nanosec>150000000</nanosec></period>
          </initialAnnouncements>
        </discovery_config>
      </builtin>
    </rtps>
  </participant>
</profiles>
