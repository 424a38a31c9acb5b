//! The sparsity pattern of a mesh, and where each cell's entries are in it.

use crate::geometry::MAX_CORNERS;
use crate::linalg::{Pattern, offsets_of};
use crate::mesh::Cell;

/// For each corner, the places of the other corners in its row.
pub type Slots = [[u8; 3]; MAX_CORNERS];

/// Stands for the slots of a row with more entries than this.
pub const CROWDED: u8 = u8::MAX;

/// The corner with this number among those other than `corner`.
#[inline(always)]
pub fn other_corner(corner: usize, other: usize) -> usize {
    other + usize::from(other >= corner)
}

/// The pattern has sorted rows.
pub fn connect<const D: usize>(cells: &[Cell<D>], size: usize) -> (Pattern, Vec<Slots>) {
    let mut counts = vec![0; size];
    cells.iter().flat_map(|cell| cell.iter()).for_each(|&row| counts[row as usize] += 1);
    let starts = offsets_of(counts);
    let (mut next, mut around) = (starts.clone(), vec![0; cells.len() * (D + 1)]);
    for (index, cell) in cells.iter().enumerate() {
        for corner in 0..D + 1 {
            let next = &mut next[cell[corner] as usize];
            around[*next as usize] = (index * MAX_CORNERS + corner) as u32;
            *next += 1;
        }
    }
    let (mut offsets, mut columns, mut slots) = (vec![0], Vec::new(), vec![Slots::default(); cells.len()]);
    let (mut seen_in, mut place, mut found) = (vec![u32::MAX; size], vec![0_u8; size], Vec::new());
    for row in 0..size {
        let around = &around[starts[row] as usize..starts[row + 1] as usize];
        found.resize(around.len() * (D + 1), 0);
        let mut count = 0;
        for &column in around.iter().flat_map(|&at| cells[at as usize / MAX_CORNERS].iter()) {
            // Written every time and kept only if new: a branch here could not be predicted.
            found[count] = column;
            count += usize::from(std::mem::replace(&mut seen_in[column as usize], row as u32) != row as u32);
        }
        found[..count].sort_unstable();
        for (slot, &column) in found[..count].iter().enumerate() {
            place[column as usize] = if count > CROWDED.into() { CROWDED } else { slot as u8 };
        }
        for (index, corner) in around.iter().map(|&at| (at as usize / MAX_CORNERS, at as usize % MAX_CORNERS))
        {
            for other in 0..D {
                slots[index][corner][other] = place[cells[index][other_corner(corner, other)] as usize];
            }
        }
        columns.extend(&found[..count]);
        offsets.push(columns.len() as u32);
    }
    (Pattern::new(offsets, columns, size), slots)
}
