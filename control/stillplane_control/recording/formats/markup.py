"""XML as microscopes write it: any encoding, any schema version, stray control characters."""

import re
from xml.etree import ElementTree


def parse_xml(text: str) -> ElementTree.Element:
    """Parse decoded text, and drop the namespaces from its tags."""
    root = ElementTree.fromstring(re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", "", text).strip())
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root
