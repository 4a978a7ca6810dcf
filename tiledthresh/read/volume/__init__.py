"""The formats of microscopes and scanners that hold volumes."""
