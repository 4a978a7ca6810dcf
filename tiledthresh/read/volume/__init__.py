"""The readers of microscopes' and medical scanners' own formats, which need the `microscopy` extra.

Each format has a module named after it: czi.py, dicom.py (with dicom_frames.py and dicom_codecs.py), lif.py, mrc.py,
nd2.py and nifti.py. recognise.py tells them apart, common.py has their shared helpers, and strided.py reads the pixels
of those that store a plain array.
"""
