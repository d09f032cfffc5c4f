"""Vetting: is a signal a planet, a binary or an artefact?"""
