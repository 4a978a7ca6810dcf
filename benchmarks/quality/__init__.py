"""Each preset against labelled public images, beside a simple rival."""
