//! Packets and their buffers.

use pyo3::buffer::PyBuffer;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use smalti_abi::{self as abi, HostBuffer, RArc, RVec};
use smalti_sdk::{Message, internal, messages};

/// Bulk data that never changes. A NumPy view of it keeps it alive.
#[pyclass(frozen, module = "smalti._native")]
pub struct Buffer(abi::Buffer);

impl Buffer {
    fn filled(bytes: usize, fill: impl FnOnce(&mut [u8]) -> PyResult<()>) -> PyResult<Self> {
        let mut words = vec![0_u64; bytes.div_ceil(size_of::<u64>())];
        fill(&mut bytemuck::cast_slice_mut(&mut words)[..bytes])?;
        Ok(Self(abi::Buffer::Host(HostBuffer { words: RArc::new(RVec::from(words)), bytes: bytes as u64 })))
    }
}

#[pymethods]
impl Buffer {
    /// A copy of some bytes.
    #[new]
    fn new(py: Python<'_>, bytes: PyBuffer<u8>) -> PyResult<Self> {
        Self::filled(bytes.len_bytes(), |target| bytes.copy_to_slice(py, target))
    }

    /// How NumPy finds the bytes. It keeps a reference to this object, and so to them.
    #[getter]
    fn __array_interface__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let abi::Buffer::Host(HostBuffer { words, bytes }) = &self.0 else {
            return Err(PyTypeError::new_err("this buffer is on the GPU, where NumPy cannot read it"));
        };
        let (interface, is_read_only) = (PyDict::new(py), true);
        interface.set_item("version", 3)?;
        interface.set_item("typestr", "|u1")?;
        interface.set_item("shape", ((*bytes).min(size_of_val(&words[..]) as u64),))?;
        interface.set_item("data", (words.as_ptr().expose_provenance(), is_read_only))?;
        Ok(interface)
    }
}

/// One message on an edge.
#[pyclass(frozen, module = "smalti._native")]
pub struct Packet(pub RArc<abi::Packet>);

#[pymethods]
impl Packet {
    /// Fails unless a standard message passes the checks of its readers, so that the fault is the writer's.
    #[new]
    fn new(
        type_name: &str,
        type_version: u32,
        metadata: &[u8],
        buffers: Vec<Bound<'_, Buffer>>,
    ) -> PyResult<Self> {
        let buffers = buffers.iter().map(|buffer| buffer.get().0.clone()).collect();
        let packet =
            abi::Packet { type_name: type_name.into(), type_version, metadata: metadata.into(), buffers };
        check(&packet).map_err(|error| PyValueError::new_err(format!("{error:#}")))?;
        Ok(Self(RArc::new(packet)))
    }

    #[getter]
    fn metadata(&self) -> &[u8] {
        &self.0.metadata
    }

    #[getter]
    fn buffers(&self) -> Vec<Buffer> {
        self.0.buffers.iter().cloned().map(Buffer).collect()
    }

    /// The same checks, for a reader: the packet may come from a file or another machine.
    fn check(&self) -> PyResult<()> {
        check(&self.0).map_err(|error| PyValueError::new_err(format!("{error:#}")))
    }
}

fn check(packet: &abi::Packet) -> smalti_sdk::Result<()> {
    macro_rules! check_as {
        ($($message:ident)*) => {
            $(if packet.type_name == messages::$message::TYPE {
                return internal::decode::<messages::$message>(packet).map(drop);
            })*
        };
    }
    check_as!(
        AppliedCorrections CameraPose Candidates Constraint Correction Disparity Edges Features Frame Gravity Imu
        Keyframe Keyframes Mask Odometry RectifiedPair Seed SensorCalibration StereoFrame
    );
    Ok(())
}
