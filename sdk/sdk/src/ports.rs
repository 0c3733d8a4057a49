//! Typed inputs and outputs. A node declares each as a constant and lists them in [`Node::PORTS`].
//!
//! [`Node::PORTS`]: crate::Node::PORTS

use std::marker::PhantomData;

use smalti_abi::Arity;

use crate::{Context, Message, Result};

/// An input or output without its Rust type, for [`Node::PORTS`](crate::Node::PORTS).
#[derive(Clone, Copy, Debug)]
pub struct Port {
    pub(crate) name: &'static str,
    pub(crate) about: &'static str,
    pub(crate) type_name: &'static str,
    pub(crate) type_version: u32,
    /// `None` for an output.
    pub(crate) arity: Option<Arity>,
}

/// Lists a node's inputs and outputs for [`Node::PORTS`](crate::Node::PORTS): `ports![FRAME, POSE]`.
#[macro_export]
macro_rules! ports {
    ($($port:expr),* $(,)?) => {
        &[$($port.port()),*]
    };
}

/// An input of any kind, which [`Tick::read`](crate::Tick::read) takes.
pub trait Readable {
    /// The type on its edges.
    type Message: Message;
    /// What reading it gives.
    type Value;

    fn name(&self) -> &'static str;
    fn gather(messages: Vec<Self::Message>) -> Result<Self::Value>;
}

macro_rules! port {
    ($(#[$doc:meta])* $kind:ident, $arity:expr $(, $value:ty, $gather:expr)?) => {
        $(#[$doc])*
        pub struct $kind<M> {
            pub(crate) name: &'static str,
            about: &'static str,
            message: PhantomData<fn(M) -> M>,
        }

        impl<M: Message> $kind<M> {
            /// A port with its name in graph files, and one sentence for `smalti nodes`.
            pub const fn new(name: &'static str, about: &'static str) -> Self {
                Self { name, about, message: PhantomData }
            }

            #[doc(hidden)]
            pub const fn port(&self) -> Port {
                Port { name: self.name, about: self.about, type_name: M::TYPE, type_version: M::VERSION, arity: $arity }
            }
        }

        impl<M: Message> From<$kind<M>> for Port {
            fn from(port: $kind<M>) -> Self {
                port.port()
            }
        }

        $(impl<M: Message> Readable for $kind<M> {
            type Message = M;
            type Value = $value;

            fn name(&self) -> &'static str {
                self.name
            }

            fn gather(messages: Vec<M>) -> Result<$value> {
                $gather(messages)
            }
        })?
    };
}

port!(
    /// An input that must be wired. The node is skipped on a tick when it carries nothing.
    Input, Some(Arity::Required), M, |mut all: Vec<M>| all.pop().context("a required input carries nothing")
);
port!(
    /// An input that must be wired, but may carry nothing: for a node that has work on closing ticks too.
    Wired, Some(Arity::Wired), Option<M>, |mut all: Vec<M>| Ok(all.pop())
);
port!(
    /// An input that may be left unwired, or carry nothing.
    Optional, Some(Arity::Optional), Option<M>, |mut all: Vec<M>| Ok(all.pop())
);
port!(
    /// An input for any number of edges. It gives the messages of those that carry one, in the graph's order.
    List, Some(Arity::List), Vec<M>, Ok
);
port!(
    /// An output. It carries nothing on a tick when it is not written.
    Output, None
);
