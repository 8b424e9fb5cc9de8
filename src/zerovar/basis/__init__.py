"""Step 4: functions whose mean is known to be zero."""
