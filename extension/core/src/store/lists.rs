use super::{Index, Pages};
use crate::Result;
use crate::format::list::List;
use crate::format::run::Run;
use crate::graph::Levels;

impl<P: Pages> Index<P> {
    pub fn levels(&self) -> Levels {
        // No edge may lead out of a partition, and the upper levels would.
        if self.meta.partitioned { Levels::FLAT } else { Levels::new(self.meta.options.m) }
    }

    #[inline]
    pub(crate) fn list_record(&self, level: u32, node: u32) -> (Run, u32) {
        if level == 0 { (Run::LISTS, node) } else { (Run::UPPER_LISTS, self.levels().record(node, level)) }
    }

    #[inline]
    pub fn read_list(&self, level: u32, node: u32, list: &mut List) -> Result<()> {
        let (run, record) = self.list_record(level, node);
        self.read_record(run, record, |bytes| list.decode(bytes))?.map_err(|fault| self.broken(run, record, fault))
    }

    #[inline]
    pub(crate) fn prefetch_list(&self, level: u32, node: u32) {
        let (run, record) = self.list_record(level, node);
        self.prefetch_record(run, record, 256);
    }

    /// Changes a list under its page's lock.
    pub(crate) fn update_list(&self, level: u32, node: u32, change: impl FnOnce(&mut List)) -> Result<()> {
        let (run, record) = self.list_record(level, node);
        let mut list = List::default();
        let outcome = self.update_record(run, record, |bytes| {
            list.decode(bytes).map(|()| {
                change(&mut list);
                list.encode(bytes);
            })
        });
        outcome?.map_err(|fault| self.broken(run, record, fault))
    }
}
