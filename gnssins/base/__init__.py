"""What every layer needs: errors, units, the settings base class and the kernel compiler."""
