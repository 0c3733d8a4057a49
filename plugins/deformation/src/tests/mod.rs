//! The three nodes, driven as fusion would drive them.

/// Runs each of these generic functions as a test of each method.
macro_rules! for_each_method {
    ($($test:ident),+ $(,)?) => {$(
        mod $test {
            #[test]
            fn graph() {
                super::$test::<crate::Graph>();
            }

            #[test]
            fn poses() {
                super::$test::<crate::Poses>();
            }

            #[test]
            fn landmarks() {
                super::$test::<crate::Landmarks>();
            }
        }
    )+};
}

mod levelling;
mod loops;
mod parts;
mod protocol;
mod scan;
