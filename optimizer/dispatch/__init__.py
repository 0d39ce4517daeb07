"""The plan for the field: the routes of crews, and the sites of mobile generators."""
