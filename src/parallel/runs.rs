//! Work on those parts of a range that need it.

use std::ops::Range;

use super::{Split, Total};

/// Items are taken or left in groups of this many.
const GROUP: usize = 32;

/// The stretches of a range that hold items in use.
#[derive(Default)]
pub struct Runs {
    length: usize,
    runs: Vec<Range<usize>>,
}

impl Runs {
    pub fn find<T>(&mut self, items: &[T], in_use: impl Fn(&T) -> bool) {
        self.length = items.len();
        self.runs.clear();
        for (start, group) in
            (0..).step_by(GROUP).zip(items.chunks(GROUP)).filter(|(_, group)| group.iter().any(&in_use))
        {
            match self.runs.last_mut() {
                Some(run) if run.end == start => run.end += group.len(),
                _ => self.runs.push(start..start + group.len()),
            }
        }
    }

    /// The share of the items that the runs cover.
    pub fn share(&self) -> f64 {
        self.runs.iter().map(Range::len).sum::<usize>() as f64 / self.length.max(1) as f64
    }

    /// The parts of the runs that lie in a block.
    pub fn within(&self, block: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let later = &self.runs[self.runs.partition_point(|run| run.end <= block.start)..];
        later
            .iter()
            .take_while(move |run| run.start < block.end)
            .map(move |run| run.start.max(block.start)..run.end.min(block.end))
    }

    /// Like [`super::each_sum`], on the runs alone.
    pub fn each_sum<O: Split, T: Total + Default>(
        &self,
        outputs: O,
        work: impl Fn(Range<usize>, O) -> T + Sync,
    ) -> T {
        super::each_sum(self.length, outputs, |block, mut outputs| {
            let (mut total, mut reached) = (T::default(), block.start);
            for run in self.within(block) {
                let own;
                (own, outputs) = outputs.split(run.start - reached).1.split(run.len());
                reached = run.end;
                total = total.plus(work(run, own));
            }
            total
        })
    }
}
