"""That the guard tells a breaking change from a compatible one."""

import tempfile
import unittest
from pathlib import Path

from guard import pack, rustdoc, unpack
from promises import Crate

RELEASE = """
mod inner { #[derive(Clone, Debug)] pub struct Open { pub a: u32, pub b: Vec<f32> } }
pub use inner::Open;
#[non_exhaustive] pub struct Closed { pub c: u8, hidden: u8 }
pub enum Fixed { One, Two(u8) }
#[non_exhaustive] pub enum Growing { First }
pub trait Node { fn tick(&mut self); fn finish(&self) {} }
impl Open { pub const fn new<T: Copy>(name: &str, more: impl Into<u64>) -> Option<Self> { None } }
pub const LIMIT: usize = 3;
"""
BREAKING = [
    ("pub use inner::Open;", "use inner::Open;"),
    ("pub a: u32", "pub a: u64"),
    ("pub a: u32", "pub a: u32, pub new: u8"),
    ("pub a: u32", "pub a: u32, private: u8"),
    ("Clone, Debug", "Debug"),
    ("hidden: u8", "hidden: std::rc::Rc<u8>"),
    ("Two(u8)", "Two(u8), Three"),
    ("Two(u8)", "Two(u8, u8)"),
    ("pub enum Fixed", "#[non_exhaustive] pub enum Fixed"),
    ("First", "Renamed"),
    ("fn finish(&self) {}", "fn finish(&self);"),
    ("pub trait Node", "pub trait Node: Send"),
    ("pub const fn", "pub fn"),
    ("T: Copy", "T: Copy + Send"),
    ("name: &str", "name: &mut str"),
    ("Option<Self>", "Option<u8>"),
    ("LIMIT: usize", "LIMIT: u32"),
]
COMPATIBLE = [
    ("inner", "moved"),
    ("name: &str", "title: &str"),
    ("Clone, Debug", "Clone, Debug, Default"),
    ("pub c: u8", "pub c: u8, pub d: u8"),
    ("First", "First, Second"),
    ("fn tick", "fn start(&self) {} fn tick"),
    ("= 3;", "= 4; pub fn more() {}"),
]


def promises(source: str) -> set[str]:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "lib.rs"
        file.write_text(source)
        return Crate(rustdoc(file, "smalti_sample", ["--edition=2024"], {}), {}).promises()


class Changes(unittest.TestCase):
    def test_only_a_breaking_change_loses_a_promise(self) -> None:
        released = unpack(pack(promises(RELEASE)))
        for change in BREAKING + COMPATIBLE:
            with self.subTest(change):
                self.assertIn(change[0], RELEASE)
                lost = released - promises(RELEASE.replace(*change))
                self.assertEqual(bool(lost), change in BREAKING, lost)
