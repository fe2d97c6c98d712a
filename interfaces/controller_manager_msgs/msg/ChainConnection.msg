string name        # name of controller exporting reference_interfaces
string[] reference_interfaces        # list of reference exported by controller
