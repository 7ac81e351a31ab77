//! Merges a node's events with the items of another stream.

use futures::stream::{Stream, StreamExt, select};

use crate::{Event, EventStream};

/// An item of a merged stream.
#[derive(Debug)]
pub enum MergedEvent<E> {
    /// From the dataflow.
    Dora(Event),
    /// From another stream.
    External(E),
}

/// Says which of two external streams an item is from.
#[derive(Debug)]
pub enum Either<A, B> {
    /// The one that was merged first.
    First(A),
    /// The one that was merged last.
    Second(B),
}

impl<A> Either<A, A> {
    /// The item, whichever stream it is from.
    pub fn flatten(self) -> A {
        let (Self::First(item) | Self::Second(item)) = self;
        item
    }
}

macro_rules! merging {
    ($(#[$doc:meta])* $name:ident, $method:ident $(, $bound:ident)*) => {
        $(#[$doc])*
        pub trait $name<'a, E> {
            /// What the merged stream gives.
            type Item;

            /// The merged stream ends once both have ended.
            fn $method(
                self,
                external: impl Stream<Item = E> + Unpin $(+ $bound)* + 'a,
            ) -> Box<dyn Stream<Item = Self::Item> + Unpin $(+ $bound)* + 'a>;
        }

        impl<'a, E: 'static> $name<'a, E> for EventStream {
            type Item = MergedEvent<E>;

            fn $method(
                self,
                external: impl Stream<Item = E> + Unpin $(+ $bound)* + 'a,
            ) -> Box<dyn Stream<Item = Self::Item> + Unpin $(+ $bound)* + 'a> {
                Box::new(select(self.map(MergedEvent::Dora), external.map(MergedEvent::External)))
            }
        }

        impl<'a, A: 'a, B: 'a, S> $name<'a, B> for S
        where
            S: Stream<Item = MergedEvent<A>> + Unpin $(+ $bound)* + 'a,
        {
            type Item = MergedEvent<Either<A, B>>;

            fn $method(
                self,
                external: impl Stream<Item = B> + Unpin $(+ $bound)* + 'a,
            ) -> Box<dyn Stream<Item = Self::Item> + Unpin $(+ $bound)* + 'a> {
                let earlier = self.map(|event| match event {
                    MergedEvent::Dora(event) => MergedEvent::Dora(event),
                    MergedEvent::External(item) => MergedEvent::External(Either::First(item)),
                });
                Box::new(select(earlier, external.map(|item| MergedEvent::External(Either::Second(item)))))
            }
        }
    };
}

merging! {
    /// Adds an external stream to a node's events, or to a stream that has been merged already.
    MergeExternal, merge_external
}

merging! {
    /// The same as [`MergeExternal`], for a result that can be sent to another thread.
    MergeExternalSend, merge_external_send, Send, Sync
}
