"""Which sections and fields each version of a PSS/E RAW file has."""

from __future__ import annotations

from functools import cache

from hmmlab.readers.records import columns

VERSIONS = range(23, 37)

_GENERATOR = "I ID PG QG QT QB VS IREG {} MBASE ZR ZX RT XT GTAP STAT RMPCT {}"
_BRIDGES = "IB N ANGMX ANGMN RC XC EBAS TR TAP"
_VSC = "IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX IMAX PWF MAXQ MINQ REMOT"
_FACTS = "NAME I J MODE 2. VSET SHMX"
# The fields that are read, by kind of record and by the first version that has them so.
_FIELDS = {
    "header": {23: "IC SBASE REV 2. BASFRQ"},
    "bus": {
        23: "I IDE PL QL GL BL . VM VA NAME BASKV",
        24: "I NAME BASKV IDE GL BL 2. VM VA",
        31: "I NAME BASKV IDE 3. VM VA",
    },
    "load": {
        24: "I ID STATUS 2. PL QL IP IQ YP YQ",
        34: "I ID STATUS 2. PL QL IP IQ YP YQ 3. DGENP DGENQ DGENF",
    },
    "fixed shunt": {31: "I ID STATUS GL BL"},
    "voltage droop": {36: "NAME STATUS"},
    "generator": {
        23: _GENERATOR.format("", "10. WMOD WPF"),
        35: _GENERATOR.format(".", "11. WMOD WPF"),
        36: _GENERATOR.format(".", "11. WMOD WPF DROOPNAME"),
    },
    "branch": {
        23: "I J CKT R X B 3. RATIO ANGLE GI BI GJ BJ STAT",
        28: "I J CKT R X B 3. GI BI GJ BJ STAT",
        34: "I J CKT R X B 13. GI BI GJ BJ STAT",
        36: "I J CKT R X B 13. GI BI GJ BJ STAT BP",
    },
    "transformer adjustment": {23: "I J CKT 6. TAB"},
    "switching device": {34: "I J CKT X 12. STAT", 36: "I J CKT X . STAT"},
    "transformer": {23: "I J K CKT CW CZ CM MAG1 MAG2 . NAME STAT 8. VECGRP ZCOD"},
    "transformer impedance": {23: "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1"},
    "transformer winding": {
        23: "WINDV NOMV ANG 3. COD 6. TAB",
        34: "WINDV NOMV ANG 12. COD 6. TAB",
        35: "WINDV NOMV ANG 12. COD 7. TAB",
    },
    "switched shunt": {
        23: "I 4. BINIT",
        29: "I 5. BINIT",
        30: "I 6. BINIT",
        32: "I 2. STAT 5. BINIT",
        35: "I 3. STAT 6. BINIT",
    },
    "impedance correction": {23: "I"},
    "area": {23: "I ISW PDES"},
    "two-terminal DC line": {23: "NAME MDC RDC SETVL VSCHD VCMOD RCOMP DELTI"},
    "DC converter": {23: f"{_BRIDGES} 3. IC IF 2. XCAP", 35: f"{_BRIDGES} 3. IC . IF 2. XCAP"},
    "VSC DC line": {23: "NAME MDC RDC"},
    "VSC converter": {23: f"{_VSC} RMPCT", 35: f"{_VSC} . RMPCT"},
    "multi-terminal DC line": {23: "NAME NCONV NDCBS NDCLN MDC VCONV VCMOD VCONVN"},
    "multi-terminal converter": {23: f"{_BRIDGES} 3. SETVL . MARG CNVCOD"},
    "DC bus": {23: "IDC IB 3. IDC2 RGRND"},
    "DC link": {23: "IDC JDC . RDC", 31: "IDC JDC 2. RDC"},
    "FACTS device": {23: _FACTS, 31: f"{_FACTS} 6. RMPCT 4. REMOT"},
    "GNE device": {23: "NAME MODEL NTERM"},
    "induction machine": {23: "I ID STAT"},
}
# The kinds of record that follow the first of a piece of equipment.
FOLLOWING = {
    "two-terminal DC line": ("DC converter",) * 2,
    "VSC DC line": ("VSC converter",) * 2,
}
COUNTED = {"multi-terminal converter": "NCONV", "DC bus": "NDCBS", "DC link": "NDCLN"}

# Their records begin with a number of their own, which some writers let be 0.
NUMBERED = {
    *("area", "zone", "owner", "inter-area transfer", "impedance correction"),
    *("two-terminal DC line", "multi-terminal DC line", "FACTS device"),
}
# Fields that act in PSS/E's power flow, unless they are 0, and not in ours.
PASSED_OVER = {
    "area": {"ISW": "area interchange control"},
    "two-terminal DC line": {"DELTI": "the current margin of a DC line"},
    "DC converter": {
        "IC": "a converter's separate bus for measuring its firing angle",
        "IF": "a converter's control of an AC transformer",
    },
    "multi-terminal DC line": {"VCMOD": "a multi-terminal line's change to current control"},
    "multi-terminal converter": {"MARG": "the current margin of a multi-terminal converter"},
}

# Not every writer of version 36 has these. A word of each, as in "0 / ..., BEGIN LOAD TYPE DATA".
OPTIONAL = {
    "voltage droop": "DROOP",
    "rating set": "RATING",
    "load type": "LOAD TYPE",
    "interface": "INTERFACE",
    "interface element": "INTERFACE",
}


def nodal_sections(version: int) -> list[str]:
    """The sections before the branches."""
    return [
        "bus",
        *["load"] * (version >= 24),
        *["fixed shunt"] * (version >= 31),
        *["voltage droop"] * (version >= 36),
        "generator",
        *["rating set"] * (version >= 36),
    ]


def further_sections(version: int) -> tuple[list[str], list[str]]:
    """Those that a file must have unless it stops early with Q, and those that it may have."""
    network = [
        "branch",
        *["switching device"] * (version >= 34),
        "transformer" if version >= 28 else "transformer adjustment",
    ]
    others = [
        *("area", "two-terminal DC line"),
        *["VSC DC line"] * (version >= 29),
        *["switched shunt"] * (version <= 30),
        *("impedance correction", "multi-terminal DC line", "multi-section line", "zone"),
        *("inter-area transfer", "owner", "FACTS device"),
        *["switched shunt"] * (version >= 31),
    ]
    last = [
        *("GNE device", "induction machine"),
        *["load type", "interface", "interface element"] * (version >= 36),
        "substation",
    ]
    return (network, others) if version < 30 else (network + others, last)


@cache
def columns_of(kind: str, version: int) -> dict[str, int]:
    layouts = [names for since, names in _FIELDS.get(kind, {}).items() if since <= version]
    return columns(layouts[-1] if layouts else "")
