//! Compressed sparse rows, and the products that set-up needs.

use std::ops::Range;

use crate::parallel;

/// Where the entries of a sparse matrix are.
#[derive(Clone, Debug)]
pub struct Pattern {
    offsets: Vec<u32>,
    columns: Vec<u32>,
    width: usize,
}

impl Pattern {
    /// Panics unless the rows tile the columns and every column is below `width`: kernels rely on it.
    pub fn new(offsets: Vec<u32>, columns: Vec<u32>, width: usize) -> Self {
        assert!(offsets.is_sorted() && offsets.last().is_some_and(|&end| end as usize == columns.len()));
        assert!(columns.iter().all(|&column| (column as usize) < width));
        Self { offsets, columns, width }
    }

    #[inline(always)]
    pub fn height(&self) -> usize {
        self.offsets.len() - 1
    }

    pub fn width(&self) -> usize {
        self.width
    }

    pub fn entries(&self) -> usize {
        self.columns.len()
    }

    #[inline(always)]
    pub fn offsets(&self) -> &[u32] {
        &self.offsets
    }

    pub fn all_columns(&self) -> &[u32] {
        &self.columns
    }

    #[inline(always)]
    pub fn span(&self, row: usize) -> Range<usize> {
        self.offsets[row] as usize..self.offsets[row + 1] as usize
    }

    #[inline(always)]
    pub fn columns(&self, row: usize) -> &[u32] {
        &self.columns[self.span(row)]
    }

    /// The values of `field` at the columns of a run of entries.
    #[inline(always)]
    pub fn gather<'a, T>(&'a self, span: Range<usize>, field: &'a [T]) -> impl Iterator<Item = &'a T> {
        assert!(field.len() >= self.width);
        // SAFETY: `new` checked that every column is below `width`.
        self.columns[span].iter().map(|&column| unsafe { field.get_unchecked(column as usize) })
    }

    /// The index of an entry, in a pattern whose rows are sorted.
    pub fn find(&self, row: usize, column: usize) -> usize {
        self.span(row).start + self.columns(row).partition_point(|&other| (other as usize) < column)
    }
}

#[derive(Clone, Debug)]
pub struct Csr {
    pub pattern: Pattern,
    pub values: Vec<f64>,
}

/// Collects the rows of a matrix, and adds up entries that fall on the same column.
pub struct RowBuilder {
    lengths: Vec<u32>,
    columns: Vec<u32>,
    values: Vec<f64>,
    /// One past the latest entry of each column.
    latest: Vec<u32>,
    row_start: u32,
}

impl RowBuilder {
    #[inline(always)]
    pub fn add(&mut self, column: usize, value: f64) {
        let latest = self.latest[column];
        if latest > self.row_start {
            self.values[latest as usize - 1] += value;
        } else {
            self.columns.push(column as u32);
            self.values.push(value);
            self.latest[column] = self.columns.len() as u32;
        }
    }
}

impl Csr {
    /// Builds the rows in parallel. Their columns come in the order in which they were first added.
    pub fn from_rows(height: usize, width: usize, fill: impl Fn(usize, &mut RowBuilder) + Sync) -> Self {
        let build = |rows: &Range<usize>, ()| {
            let (lengths, columns, values) = Default::default();
            let mut builder = RowBuilder { lengths, columns, values, latest: vec![0; width], row_start: 0 };
            for row in rows.clone() {
                fill(row, &mut builder);
                builder.lengths.push(builder.columns.len() as u32 - builder.row_start);
                builder.row_start = builder.columns.len() as u32;
            }
            builder
        };
        let append = |mut first: RowBuilder, second: RowBuilder| {
            first.lengths.extend(second.lengths);
            first.columns.extend(second.columns);
            first.values.extend(second.values);
            first
        };
        let all = parallel::over_shares(&parallel::shares(height), Range::len, (), &build, append);
        Self { pattern: Pattern::new(offsets_of(all.lengths), all.columns, width), values: all.values }
    }

    pub fn height(&self) -> usize {
        self.pattern.height()
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let values = &self.values[self.pattern.span(row)];
        self.pattern.columns(row).iter().zip(values).map(|(&column, &value)| (column as usize, value))
    }

    pub fn off_diagonal(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        self.row(row).filter(move |&(column, _)| column != row)
    }

    pub fn times(&self, other: &Self) -> Self {
        Self::from_rows(self.height(), other.pattern.width, |row, product| {
            for (middle, left) in self.row(row) {
                other.row(middle).for_each(|(column, right)| product.add(column, left * right));
            }
        })
    }

    /// The transpose, with sorted rows.
    pub fn transposed(&self) -> Self {
        let mut lengths = vec![0; self.pattern.width];
        self.pattern.columns.iter().for_each(|&column| lengths[column as usize] += 1);
        let offsets = offsets_of(lengths);
        let mut next = offsets.clone();
        let (mut columns, mut values) = (vec![0; self.values.len()], vec![0.0; self.values.len()]);
        for row in 0..self.height() {
            for (column, value) in self.row(row) {
                let entry = next[column] as usize;
                (columns[entry], values[entry]) = (row as u32, value);
                next[column] += 1;
            }
        }
        Self { pattern: Pattern::new(offsets, columns, self.height()), values }
    }
}

/// The running totals of some lengths, from zero to their sum.
pub fn offsets_of(mut lengths: Vec<u32>) -> Vec<u32> {
    let mut total = 0;
    for length in &mut lengths {
        total += std::mem::replace(length, total);
    }
    lengths.push(total);
    lengths
}
