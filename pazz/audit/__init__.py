"""`pazz audit`: checking an unmodified Open vSwitch by what it shows of itself."""
