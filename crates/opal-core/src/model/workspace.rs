//! Scratch memory that a model keeps between calls.

use std::any::Any;

/// Scratch memory lent to a model, so that it need not allocate at every call.
///
/// A workspace serves one model and one block of members. It may hold buffers or a stale
/// factorisation, but nothing that changes a result by more than the model's solver tolerance: it
/// is not saved, and does not follow a member that is resampled.
///
/// ```
/// let mut work = opal_core::Workspace::default();
/// work.get::<Vec<f64>>().resize(3, 0.0);
/// assert_eq!(work.get::<Vec<f64>>().len(), 3);
/// ```
#[derive(Debug, Default)]
pub struct Workspace {
    slots: Vec<(Box<dyn Any + Send>, Workspace)>,
}

impl Workspace {
    /// This workspace's one value of type `T`, made on first use.
    #[inline]
    pub fn get<T: Default + Send + 'static>(&mut self) -> &mut T {
        self.split().0
    }

    /// As [`Self::get`], with a further workspace to lend to an inner model.
    #[inline]
    pub fn split<T: Default + Send + 'static>(&mut self) -> (&mut T, &mut Workspace) {
        let index = self.slots.iter().position(|(value, _)| value.is::<T>()).unwrap_or_else(|| {
            self.slots.push((Box::<T>::default(), Self::default()));
            self.slots.len() - 1
        });
        let (value, inner) = &mut self.slots[index];
        (value.downcast_mut().expect("the slot was chosen by its type"), inner)
    }
}
