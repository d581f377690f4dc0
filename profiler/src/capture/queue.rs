//! On a budget, a burst's events wait here until its weight is known, which is when the pause after it is over.
//! That also keeps the profile builder's slow moments out of the bursts.

use super::event::{Event, Note, Request, Sink, Stack};

pub struct Queue<'a> {
    sink: &'a mut dyn Sink,
    holds_back: bool,
    /// Each event, and how many of `stacks` are its own.
    events: Vec<(Event<'static>, usize)>,
    stacks: Vec<u8>,
}

impl<'a> Queue<'a> {
    pub fn new(sink: &'a mut dyn Sink, holds_back: bool) -> Self {
        Self { sink, holds_back, events: Vec::new(), stacks: Vec::new() }
    }

    /// Passes on `first`, and then the events that wait.
    pub fn release(&mut self, first: impl IntoIterator<Item = Event<'static>>) {
        first.into_iter().for_each(|event| self.sink.event(event));
        let mut stacks = &self.stacks[..];
        for (event, length) in self.events.drain(..) {
            self.sink.event(with_stack(event, stacks.split_off(..length).unwrap_or_default()));
        }
        self.stacks.clear();
    }
}

impl Sink for Queue<'_> {
    #[inline]
    fn event(&mut self, event: Event<'_>) {
        if !self.holds_back {
            return self.sink.event(event);
        }
        let bytes = match &event {
            Event::Allocated { request, .. } | Event::Resized { request, .. } => request.stack.map(|stack| stack.bytes),
            _ => None,
        };
        self.stacks.extend_from_slice(bytes.unwrap_or_default());
        self.events.push((with_stack(event, &[]), bytes.map_or(0, <[u8]>::len)));
    }

    fn note(&mut self, note: Note) {
        self.sink.note(note);
    }
}

/// The event with other bytes for its stack, if it has one.
fn with_stack<'a>(event: Event<'_>, bytes: &'a [u8]) -> Event<'a> {
    let swap = |Request { size, alignment, site, stack }: Request<'_>| {
        let stack = stack.map(|Stack { return_address, stack_pointer, frame_pointer, weight, .. }| Stack {
            return_address,
            stack_pointer,
            frame_pointer,
            bytes,
            weight,
        });
        Request { size, alignment, site, stack }
    };
    match event {
        Event::Allocated { origin, request, block } => Event::Allocated { origin, request: swap(request), block },
        Event::Resized { origin, request, block } => Event::Resized { origin, request: swap(request), block },
        Event::Image { process, time, executable } => Event::Image { process, time, executable },
        Event::Forked { parent, child } => Event::Forked { parent, child },
        Event::Exited { process, time } => Event::Exited { process, time },
        Event::Mapped { process, mapping } => Event::Mapped { process, mapping },
        Event::Freed { origin, block } => Event::Freed { origin, block },
        Event::Resizing { origin, block } => Event::Resizing { origin, block },
        Event::Lost { events } => Event::Lost { events },
        Event::Paused { time } => Event::Paused { time },
        Event::Resumed { time, weight } => Event::Resumed { time, weight },
        Event::Warning(warning) => Event::Warning(warning),
        Event::BuiltInAllocator { executable } => Event::BuiltInAllocator { executable },
    }
}
