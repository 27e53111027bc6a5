"""Writes the archives under numpy/: one problem as NumPy users save it, and faulty ones."""

import io
import pathlib
import zipfile

import numpy as np

FOLDER = pathlib.Path(__file__).parent / "numpy"
FOLDER.mkdir(exist_ok=True)

# `sample_qmp` in tests/formats/npz.rs. Every value is exact in half precision.
B = np.zeros((3, 3, 2))
B[0] = [[1, 2], [3, 4], [5, -6]]
B[2, 1, 0] = 0.5
SAMPLE = {
    "A_index": np.array([1, 0, 0, 0, 0]),
    "A_row": np.array([2, 0, 0, 1, 0]),
    "A_col": np.array([2, 0, 1, 0, 0]),
    "A_value": np.array([4, 1.5, -1, -1, 0.5]),
    "B": B,
    "c": np.array([0.25, -1, -2]),
    "inequality": np.array([False, True]),
    "G_index": np.array([2, 0]),
    "G_weight": np.array([3.0, 1.0]),
    "G": np.array([[1.0, 0, -2], [0, 1, 0]]),
    "X_star": np.array([[1.0, 2], [3, 4], [5, 6]]),
}


def save(name, writer=np.savez_compressed, **changes):
    """The sample with some arrays replaced, or left out where they are None."""
    writer(FOLDER / name, **{key: array for key, array in {**SAMPLE, **changes}.items() if array is not None})


def typed(integer, real):
    return {key: array.astype(real if array.dtype.kind == "f" else integer) for key, array in SAMPLE.items()}


def claiming(shape):
    """A writer that gives B a header of this shape."""

    def write(path, **arrays):
        np.savez_compressed(path, **arrays)
        header = io.BytesIO()
        np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})
        with zipfile.ZipFile(f"{path}.npz", "a") as archive:
            archive.writestr(zipfile.ZipInfo("B.npy"), header.getvalue())

    return write


save("stored", np.savez)
save("compressed")
save("column-major", np.savez, **{key: np.asfortranarray(array) for key, array in SAMPLE.items()})
save("big-endian", np.savez, **typed(">i4", ">f8"))
save("narrow", **typed("u1", "f2"))
save("all-float", **typed("f4", "f4"))
save("longdouble", **typed("u8", np.longdouble))
save("sparse", B=None, G=None, shape=[3, 2], B_value=B[B != 0], **dict(zip(["B_index", "B_row", "B_col"], B.nonzero())),
     G_term=[0, 1, 0], G_row=[2, 1, 0], G_value=[-2, 1, 1])
save("extra", note="made by a script")
np.savez_compressed(FOLDER / "linear", B=B[:1], c=0.0, A_index=[], A_row=[], A_col=[], A_value=[])
np.savez_compressed(FOLDER / "solution", X=SAMPLE["X_star"].astype("f4"), gamma=[1, 0])

save("bad-object", extra=np.array([{}], dtype=object))
save("bad-complex", c=SAMPLE["c"].astype(complex))
save("bad-asymmetric", A_value=[4, 1.5, -1, 7, 0.5])
save("bad-nan", A_value=[4, np.nan, -1, -1, 0.5])
save("bad-index", A_row=[3, 0, 0, 1, 0])
save("bad-fraction", A_row=[1.5, 0, 0, 1, 0])
save("bad-length", A_col=[2, 0])
save("bad-missing", A_col=None)
save("bad-shape", B=B[:2])
save("bad-version", format_version=2)
save("bad-claim", claiming((3, 10**8, 2)), B=None)
save("bad-overflow", claiming((2**40, 2**40, 2)), B=None)
