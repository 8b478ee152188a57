import re

from unspeck.hw.export import export
from unspeck.hw.rtl.config import CoreConfig
from unspeck.model.operators.tables import fitted


def test_an_exported_core_holds_its_tables():
    verilog = export(CoreConfig.make("fill", extremes="keep", max_width=16)).verilog
    words = re.findall(r"\w+\[\d+\]=\d+'[bdh]\w+;", verilog)
    assert len(words) >= fitted("fill")["pass0.0"].size, "export dropped the ROMs' contents"
