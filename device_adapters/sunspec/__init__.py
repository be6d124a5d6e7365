"""SunSpec inverters and batteries."""
