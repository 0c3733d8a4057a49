//! Dense geometry for smalti plugins: [`depth::prepare`] turns a frame into a pyramid on the GPU, and a
//! [`registration::Registration`] finds the motion between two pyramids by their shape and colour.

pub mod depth;
pub mod registration;
#[cfg(test)]
mod testing;
