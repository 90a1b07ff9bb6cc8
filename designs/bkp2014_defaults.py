"""The claims of bkp2014-figures again, with the library's covariance divisor and rescaling."""

from dataclasses import replace

import mcstudy as mc

paper = mc.load_design("bkp2014-figures")

design = replace(
    paper,
    name="bkp2014-defaults",
    grid=paper.grid | {"d": [0.4]},
    methods={
        name: replace(method, cov_divisor="df", rescale=True)
        for name, method in paper.methods.items()
    },
    figures=paper.figures[:4],
)
