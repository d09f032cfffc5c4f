"""Messages as they are stored until they have arrived. `trufas.flows.sending` carries them."""
