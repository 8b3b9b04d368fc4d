"""Says why a solve ended, and shows how it went. Nothing here steers one."""
