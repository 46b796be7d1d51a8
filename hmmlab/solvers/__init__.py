"""The integration methods. They know no device."""
