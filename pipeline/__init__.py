"""The science: readers, cleaning, TRUFAS, vetting and the simulator."""
