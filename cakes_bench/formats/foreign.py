"""Formats that are known but not read. Each is refused by name, since as plain text it would give nonsense."""

import re
from typing import NamedTuple

_UNPACK = "unpack it first"
_ARRAY = "save the points as npy or parquet"
_TABLE = "export the table as CSV or parquet"
_SEQUENCES = "convert it to FASTA"
_MOLECULES = "save fingerprints as FPS or npy, or one SMILES a line"
_FETCH = "the download may have failed"


class _Foreign(NamedTuple):
    title: str
    advice: str
    suffixes: str = ""
    magic: bytes = rb"(?!)"


_FOREIGN = (
    _Foreign("a spreadsheet", _TABLE, ".xlsx .xlsm .xlsb .xls .ods .numbers", rb"\xd0\xcf\x11\xe0|PK.*xl/workbook"),
    _Foreign("a PyTorch file", "save the tensor as npy or safetensors", ".pt .pth .ckpt", rb"PK.{,200}data\.pkl"),
    _Foreign("a pickle, which is never loaded", _ARRAY, ".pkl .pickle .joblib .kv", rb"\x80[\x02-\x05]"),
    _Foreign("a document", _TABLE, ".pdf .docx .doc .rtf .odt .pptx", rb"%PDF-|\{\\rtf"),
    _Foreign("a zip archive", _UNPACK, ".zip", rb"PK\x03\x04"),
    _Foreign("a tar archive", _UNPACK, ".tar .tgz", rb".{257}ustar[\0 ]"),
    _Foreign("a 7-Zip or RAR archive", _UNPACK, ".7z .rar", rb"7z\xbc\xaf|Rar!\x1a"),
    _Foreign("compressed with zstd", "unpack it first, with zstd -d", ".zst .zstd", rb"\x28\xb5\x2f\xfd"),
    _Foreign("compressed with lz4, Brotli or Snappy", _UNPACK, ".lz4 .br .sz .snappy", rb"\x04\x22\x4d\x18"),
    _Foreign("a Git LFS pointer", "fetch the file itself with git lfs pull", magic=rb"version https://git-lfs"),
    _Foreign("a web page", _FETCH, ".html .htm", rb"(?i:(\xef\xbb\xbf)?\s*<(!doctype html|html[ >]))"),
    _Foreign("XML", _TABLE, ".xml .svg .kml .gpx", rb"(\xef\xbb\xbf)?<\?xml"),
    _Foreign("a file of settings", "give the file that holds the points", ".yaml .yml .toml .ini"),
    _Foreign("a saved index", "give the file that holds the points", ".cakes", rb"\x89CAKES"),
    _Foreign("another library's index", _ARRAY, ".faiss .hnsw .ann .usearch", rb"(IxF[2Il]|IwFl|IwPQ|IHNf)..\0\0"),
    _Foreign("a model", _ARRAY, ".gguf .onnx .pb .tflite .keras", rb"GGUF.\0"),
    _Foreign("a database", _TABLE, ".sqlite .sqlite3 .duckdb .mdb .accdb", rb"SQLite format 3|.{8}DUCK.\0"),
    _Foreign("a MATLAB file", "save the matrix with writematrix", magic=rb"MATLAB \d\.\d MAT-file"),
    _Foreign("an R file", "save the table with write.csv", ".rds .rda .rdata", rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]"),
    _Foreign("a Stata, SPSS or SAS file", _TABLE, ".dta .sav .sas7bdat .xpt", rb"<stata_dta>|\$FL2"),
    _Foreign("an Avro, ORC, Lance or TFRecord file", _TABLE, ".avro .orc .lance .tfrecord .tfrecords", rb"Obj\x01"),
    _Foreign("a Feather file of version 1", "save it again as version 2", magic=rb"FEA1\0"),
    _Foreign("big-ann's sparse matrix", "save it with scipy.sparse.save_npz", ".csr"),
    _Foreign("big-ann's ground truth", "give the base or the query file", ".ibin"),
    _Foreign("a .ts file of series", "use the archive's .tsv, or npy", ".ts .tsf", rb"(#[^\n]*\n|\s)*@problem[nN]ame"),
    _Foreign("a file of alignments or variants", _SEQUENCES, ".sam .bam .cram .vcf .bcf", rb"@HD\tVN|BAM\x01|##filef"),
    _Foreign("a GenBank, EMBL or GFF file", _SEQUENCES, ".gb .gbk .gbff .embl .gff .gff3 .gtf .2bit", rb"LOCUS {3}"),
    _Foreign("an alignment", _SEQUENCES, ".sto .stk .phy .nex .nexus", rb"# STOCKHOLM|CLUSTAL [WOX2]|#NEXUS"),
    _Foreign("a file of molecules", _MOLECULES, ".sdf .mol .mol2 .pdb .cif"),
    _Foreign("a mesh, point cloud or map", _TABLE, ".ply .obj .stl .las .laz .shp .geojson", rb"ply\r?\nformat "),
    _Foreign("an image or a sound", _ARRAY, ".png .jpg .jpeg .gif .tif .tiff .wav .mp3", rb"\x89PNG|\xff\xd8\xff"),
)
# Some files with these suffixes are plain tables under a heading.
_UNLESS_TABLES = (
    _Foreign("an ARFF file", _TABLE, ".arff"),
    _Foreign("a MATLAB file", "save the matrix with writematrix", ".mat"),
    _Foreign("binary, in no format that its name or start gives", "set `format` (fbin or fvecs, say)", ".bin"),
    _Foreign("a point cloud", _TABLE, ".pcd"),
    _Foreign("a model or a database", _ARRAY, ".model .db .index"),
)


def by_signature(start: bytes) -> str | None:
    """What the file is, and what to do about it."""
    return next((f"{each.title}; {each.advice}" for each in _FOREIGN if re.match(each.magic, start, re.DOTALL)), None)


def by_suffix(name: str, *, is_table: bool) -> str | None:
    known = _FOREIGN if is_table else _FOREIGN + _UNLESS_TABLES
    return next((f"{each.title}; {each.advice}" for each in known if name.endswith(tuple(each.suffixes.split()))), None)
