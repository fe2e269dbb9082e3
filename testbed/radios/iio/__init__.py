"""This back end drives Analog Devices boards, through pyadi-iio and libiio 0.x."""
