//! The windows of one shard's instances. Rules without windows leave it empty.

use super::instances::InstanceId;
use super::window::Window;

/// One row of windows for each instance that has any.
#[derive(Default)]
pub(super) struct WindowTable {
    windows: Vec<Window>,
    /// Where the row of each instance begins. Instances after the last one with windows are absent.
    starts: Vec<usize>,
}

impl WindowTable {
    /// Adds empty windows for a new instance. Instances must be added in the order of their ids.
    pub(super) fn allocate(&mut self, id: InstanceId, count: usize) {
        if count > 0 {
            self.starts.resize(id as usize + 1, self.windows.len());
            self.windows.resize_with(self.windows.len() + count, Window::default);
        }
    }

    pub(super) fn row(&self, id: InstanceId) -> &[Window] {
        &self.windows[self.range(id)]
    }

    pub(super) fn row_mut(&mut self, id: InstanceId) -> &mut [Window] {
        let range = self.range(id);
        &mut self.windows[range]
    }

    fn range(&self, id: InstanceId) -> std::ops::Range<usize> {
        let start_of = |id: usize| self.starts.get(id).copied().unwrap_or(self.windows.len());
        start_of(id as usize)..start_of(id as usize + 1)
    }
}
