"""The readers of microscopes' and medical scanners' own formats, which need the `microscopy` extra.

Each format has a module named after it: czi.py, dicom.py (with the other dicom_*.py), lif.py, metaimage.py, mrc.py,
nd2.py, nifti.py and nrrd.py. recognise.py tells them apart, and common.py has their shared helpers. strided.py reads
the pixels of those that store a plain array, and payload.py finds and unpacks that array behind a text header.
"""
