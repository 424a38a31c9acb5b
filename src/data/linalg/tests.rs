//! Checks the sparse kernels against `sprs` and plain loops, and the solvers against known solutions.

use std::ops::Range;

use sprs::{CsMat, TriMat};

use super::cg::ConjugateGradients;
use super::sliced::{Operator, Transfer};
use super::*;
use crate::foundation::geometry::Vector;
use crate::foundation::simd::{Packed, Quad};

/// Builds convection and diffusion on a grid of `side` by `side`, with a Dirichlet condition along one edge.
fn grid(side: usize, anisotropy: f64, convection: f64) -> Csr {
    let matrix = Csr::from_rows(side * side, side * side, |row, entries| {
        let (i, j) = (row % side, row / side);
        let neighbours = [(i > 0, -1, 1.0 + convection), (i + 1 < side, 1, 1.0 - convection)]
            .into_iter()
            .chain([(j > 0, -(side as isize), anisotropy), (j + 1 < side, side as isize, anisotropy)]);
        for (_, offset, weight) in neighbours.filter(|neighbour| neighbour.0) {
            entries.add(row.wrapping_add_signed(offset), -weight);
            entries.add(row, weight);
        }
        entries.add(row, if i == 0 { 1.0 + convection } else { 0.0 });
    });
    matrix.transposed().transposed()
}

fn random(size: usize, seed: u64) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..size).map(|_| random.f64() - 0.5).collect()
}

/// Copies a matrix into `sprs`, whose arithmetic shares no code with ours.
fn to_sprs(matrix: &Csr) -> CsMat<f64> {
    let mut triplets = TriMat::new((matrix.height(), matrix.pattern.width()));
    for row in 0..matrix.height() {
        matrix.row(row).for_each(|(column, value)| triplets.add_triplet(row, column, value));
    }
    triplets.to_csr()
}

/// Multiplies a matrix and a vector with `sprs`.
fn plain_product(matrix: &Csr, x: &[f64]) -> Vec<f64> {
    let mut product = vec![0.0; matrix.height()];
    sprs::prod::mul_acc_mat_vec_csr(to_sprs(matrix).view(), x, &mut product[..]);
    product
}

/// Asserts that two matrices agree up to rounding. An absent entry counts as zero.
fn assert_matches(found: &Csr, expected: &CsMat<f64>) {
    let found = to_sprs(found);
    assert_eq!(found.shape(), expected.shape());
    for (a, b) in [(&found, expected), (expected, &found)] {
        for (value, (row, column)) in a.iter() {
            let other = b.get(row, column).copied().unwrap_or(0.0);
            assert!((value - other).abs() < 1e-12, "{value} against {other} at ({row}, {column})");
        }
    }
}

/// Computes the Galerkin product `P^T A P` with `sprs`.
fn galerkin_product(matrix: &Csr, prolongation: &CsMat<f64>) -> CsMat<f64> {
    &prolongation.transpose_view().to_csr() * &(&to_sprs(matrix) * prolongation)
}

/// Builds the matrix that has a one in the given column of each row.
fn selection(columns: &[u32], width: usize) -> CsMat<f64> {
    let mut triplets = TriMat::new((columns.len(), width));
    columns.iter().enumerate().for_each(|(row, &column)| triplets.add_triplet(row, column as usize, 1.0));
    triplets.to_csr()
}

fn random_matrix(height: usize, width: usize, seed: u64) -> Csr {
    Csr::from_rows(height, width, |row, entries| {
        random_row(width, 12, seed, row).for_each(|(column, value)| entries.add(column, value));
    })
}

#[test]
fn assembly_products_and_transposes_match_sprs() {
    for seed in 0..10 {
        let [height, inner, width] = [31, 7, 12].map(|step| 2 + step * seed as usize);
        let (left, right) = (random_matrix(height, inner, seed), random_matrix(inner, width, seed + 50));
        let mut triplets = TriMat::new((height, inner));
        for row in 0..height {
            random_row(inner, 12, seed, row)
                .for_each(|(column, value)| triplets.add_triplet(row, column, value));
        }
        assert_matches(&left, &triplets.to_csr());
        assert_matches(&left.times(&right), &(&to_sprs(&left) * &to_sprs(&right)));
        let transpose = left.transposed();
        assert_matches(&transpose, &to_sprs(&left).transpose_view().to_csr());
        assert!((0..inner).all(|row| transpose.pattern.columns(row).is_sorted()));
    }
}

#[test]
fn a_renumbered_matrix_matches_the_permuted_one_of_sprs() {
    let (matrix, mut order) = (random_matrix(60, 60, 1), Vec::from_iter(0..60));
    fastrand::Rng::with_seed(1).shuffle(&mut order);
    let permutation = selection(&order, 60).transpose_view().to_csr();
    assert_matches(&matrix.renumbered(&order), &galerkin_product(&matrix, &permutation));
}

#[test]
fn every_coarse_matrix_is_the_galerkin_product_of_sprs() {
    let matrix = grid(20, 0.5, 0.0);
    let smoothed = aggregation::prolongation(&matrix);
    let coarse = smoothed.transposed().times(&matrix.times(&smoothed));
    assert_matches(&coarse, &galerkin_product(&matrix, &to_sprs(&smoothed)));

    let [unsmoothed, _, coarse] = aggregation::unsmoothed_level(&matrix);
    assert_matches(&coarse, &galerkin_product(&matrix, &to_sprs(&unsmoothed)));

    let (pairwise, coarse) = agglomeration::Coarsening::new(&matrix);
    assert_matches(&coarse, &galerkin_product(&matrix, &selection(&pairwise.aggregates, coarse.height())));
}

/// Draws fewer than `limit` columns and values, in any order and with repeats.
fn random_row(size: usize, limit: usize, seed: u64, row: usize) -> impl Iterator<Item = (usize, f64)> {
    let mut random = fastrand::Rng::with_seed(seed * 1000 + row as u64);
    (0..random.usize(..limit)).map(move |_| (random.usize(..size), random.f64() - 0.5))
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
}

#[test]
fn sliced_products_match_sprs() {
    for seed in 0..20 {
        let size = 1 + 7 * seed as usize;
        let matrix = random_matrix(size, size, seed);
        let (x, mut product) = (random(size, seed), vec![0.0; size]);
        Operator::new(&matrix).apply(0..size, &x, &mut product);
        assert!(distance(&product, &plain_product(&matrix, &x)) < 1e-6);
        Transfer::new(&matrix).apply(0..size, &x, &mut product);
        assert!(distance(&product, &plain_product(&matrix, &x)) < 1e-6);
    }
}

#[test]
fn the_packed_product_and_sweep_match_plain_ones() {
    for seed in 0..20 {
        let size = 1 + 7 * seed as usize;
        let half = Csr::from_rows(size, size, |row, entries| {
            random_row(size, 15, seed, row).for_each(|(column, value)| entries.add(column, value));
        });
        let mirrored = half.transposed();
        let unsorted = Csr::from_rows(size, size, |row, entries| {
            half.row(row).for_each(|(column, value)| entries.add(column, value));
            mirrored.row(row).for_each(|(column, value)| entries.add(column, 0.3 * value));
            entries.add(row, 4.0);
        });
        let (matrix, x, rows) =
            (unsorted.transposed().transposed(), random(size, seed), size / 4..size - size / 5);
        let values = Vec::from_iter(matrix.values.iter().map(|&value| value as f32));
        let packed = Vec::from_iter(x.iter().map(|&x| Packed::round(Vector([0.0, x]))));
        let second = |values: &[Packed]| Vec::from_iter(values.iter().map(|value| f64::from(value.lane(1))));
        let mut block = terms::Block::new(&matrix.pattern, rows.clone());
        // The fixed rows change, then only the scales change, and then no row is fixed.
        for (period, free_scale) in [(3, 0.125), (5, 0.125), (5, 0.25), (usize::MAX, 0.125)] {
            let scale = |row: usize| if (row + 1).is_multiple_of(period) { 0.0 } else { free_scale };
            block.fill(&matrix.pattern, &values, &Vec::from_iter(rows.clone().map(|row| scale(row) as f32)));
            let (mut found, product) = (vec![Packed::splat(9.0); rows.len()], plain_product(&matrix, &x));
            block.multiply(&packed, &mut found);
            assert!(
                distance(&second(&found), &Vec::from_iter(rows.clone().map(|row| product[row] * scale(row))))
                    < 1e-6
            );

            let mut swept = x.clone();
            for (row, is_forward) in
                rows.clone().map(|row| (row, true)).chain(rows.clone().rev().map(|row| (row, false)))
            {
                let known = matrix
                    .off_diagonal(row)
                    .filter(|&(column, _)| rows.contains(&column) && (column < row) == is_forward);
                swept[row] -= known.map(|(column, value)| value * swept[column]).sum::<f64>() * scale(row);
            }
            found.copy_from_slice(&packed[rows.clone()]);
            block.sweep(&mut found);
            assert!(distance(&second(&found), &swept[rows.clone()]) < 1e-6);
        }
    }
}

/// Builds the pattern of a 4 by 4 matrix from the columns of each row, in the order given.
fn pattern_of(rows: [&[u32]; 4]) -> Pattern {
    Pattern::new(offsets_of(rows.iter().map(|row| row.len() as u32).collect()), rows.concat(), 4)
}

#[test]
#[should_panic(expected = "row 1 is not sorted")]
fn a_block_refuses_unsorted_rows() {
    terms::Block::new(&pattern_of([&[0, 1], &[3, 0, 1], &[2], &[1, 3]]), 0..2);
}

#[test]
#[should_panic(expected = "row 1 has no diagonal")]
fn a_block_refuses_a_row_without_a_diagonal() {
    terms::Block::new(&pattern_of([&[0, 1], &[0], &[2], &[3]]), 0..2);
}

#[test]
#[should_panic(expected = "another pattern")]
fn a_block_refuses_the_values_of_another_pattern() {
    let mut block = terms::Block::new(&pattern_of([&[0, 1], &[0, 1], &[2], &[3]]), 0..2);
    block.fill(&pattern_of([&[0, 3], &[1, 2], &[2], &[3]]), &[1.0; 6], &[1.0; 2]);
}

#[test]
fn rows_of_unequal_length_are_solved_in_their_own_order_with_any_earlier_solutions() {
    let (size, regular) = (4900, grid(70, 1.0, 0.0));
    // A third of the rows are also tied to some far ones.
    let matrix = Csr::from_rows(size, size, |row, entries| {
        regular.row(row).for_each(|(column, value)| entries.add(column, value));
        for other in [3, 6, 210]
            .into_iter()
            .filter(|_| row.is_multiple_of(3))
            .flat_map(|gap| [row + gap, row.wrapping_sub(gap)])
        {
            if other < size {
                entries.add(other, -1.0);
                entries.add(row, 1.0);
            }
        }
    });
    let mut renumbered = matrix.clone();
    ordering::Ordering::by_length(&mut renumbered);
    assert!(Operator::new(&renumbered).bytes() < Operator::new(&matrix).bytes());
    let mut solver =
        ConjugateGradients::new(matrix.clone(), &Default::default(), Lifetime::ManySolves).unwrap();
    let [a, b, c] = [1, 2, 3].map(|seed| random(size, seed));
    for (earlier, exact, is_spanned) in
        [([&a, &b], &c, false), ([&c, &a], &a, true), ([&b, &a], &a, true), ([&b, &b], &b, true)]
    {
        let (rhs, mut solution) = (plain_product(&matrix, exact), vec![0.0; size]);
        let (norm, tolerance) = (block_dot(&rhs, &rhs).sqrt(), Tolerance { reduction: 0.0, floor: 1e-10 });
        let outcome = solver.solve(&rhs, norm, &earlier.map(|vector| &vector[..]), tolerance, &mut solution);
        assert!(distance(&solution, exact) < 1e-6);
        assert_eq!(outcome.iterations == 0, is_spanned);
    }
}

#[test]
fn a_small_matrix_is_factored_and_solved_exactly() {
    let (matrix, exact) = (grid(40, 1.0, 0.0), random(1600, 1));
    let (rhs, mut solution) = (plain_product(&matrix, &exact), vec![0.0; 1600]);
    let mut solver = SymmetricSolver::new(matrix, &Default::default(), Lifetime::ManySolves).unwrap();
    solver.solve(&rhs, &[], Tolerance { reduction: 0.5, floor: 0.0 }, &mut solution);
    assert!(distance(&solution, &exact) < 1e-10);
    let (other, halo) = (grid(40, 7.0, 0.0), Default::default());
    let rhs = plain_product(&other, &exact);
    solver.renewed(other, &halo).unwrap().solve(
        &rhs,
        &[],
        Tolerance { reduction: 0.5, floor: 0.0 },
        &mut solution,
    );
    assert!(distance(&solution, &exact) < 1e-10);
}

fn multigrid_iterations(
    side: usize,
    anisotropy: f64,
    lifetime: Lifetime,
    earlier: impl Fn(&[f64]) -> Vec<Vec<f64>>,
) -> usize {
    let (matrix, exact) = (grid(side, anisotropy, 0.0), random(side * side, 2));
    let (rhs, mut solution) = (plain_product(&matrix, &exact), vec![0.0; side * side]);
    let norm = rhs.iter().map(|b| b * b).sum::<f64>().sqrt();
    let earlier = earlier(&exact);
    let earlier: Vec<&[f64]> = earlier.iter().map(Vec::as_slice).collect();
    let tolerance = Tolerance { reduction: 0.0, floor: 1e-10 };
    let outcome = ConjugateGradients::new(matrix, &Default::default(), lifetime).unwrap().solve(
        &rhs,
        norm,
        &earlier,
        tolerance,
        &mut solution,
    );
    assert!(outcome.converged && distance(&solution, &exact) < 1e-3);
    outcome.iterations
}

#[test]
fn multigrid_needs_few_iterations_at_any_size_and_stretch() {
    let small = multigrid_iterations(50, 1.0, Lifetime::ManySolves, |_| vec![]);
    assert!(small <= 22, "{small}");
    for ((side, anisotropy), lifetime) in [(400, 1.0), (200, 1e6)]
        .into_iter()
        .flat_map(|grid| [(grid, Lifetime::ManySolves), (grid, Lifetime::OneSolve)])
    {
        let iterations = multigrid_iterations(side, anisotropy, lifetime, |_| vec![]);
        assert!(iterations <= 2 * small, "{iterations} against {small}");
    }
}

#[test]
fn a_solution_in_the_span_of_earlier_ones_needs_no_iteration() {
    let spanning = |exact: &[f64]| {
        let other = random(exact.len(), 3);
        vec![exact.iter().zip(&other).map(|(x, y)| 3.0 * x - y).collect(), other]
    };
    assert_eq!(multigrid_iterations(50, 1.0, Lifetime::ManySolves, spanning), 0);
}

struct FirstRowFixed;

impl Constraint for FirstRowFixed {
    fn clear_fixed(&self, rows: Range<usize>, values: &mut [f32]) {
        rows.zip(values).filter(|(row, _)| *row == 0).for_each(|(_, value)| *value = 0.0);
    }

    fn project_sliding(&self, _: Range<usize>, _: &mut [Packed]) {}
}

#[test]
fn bicgstab_solves_convection_for_each_component_in_any_units() {
    let matrix = grid(70, 0.5, 1.5);
    let values: Vec<f32> = matrix.values.iter().map(|&value| value as f32).collect();
    let mut exact = [random(4900, 4), random(4900, 5)];
    exact.iter_mut().for_each(|component| component[0] = 0.0);
    let rhs = [plain_product(&matrix, &exact[0]), plain_product(&matrix, &exact[1])];
    for unit in [1e-20, 1.0, 1e20] {
        let mut solution = vec![Packed::default(); 4900];
        let mut solver = BiCgStab::new(&matrix.pattern, &Default::default());
        solver.prepare((&matrix.pattern, &values), &FirstRowFixed);
        let outcome = solver.solve(
            (&matrix.pattern, &values),
            &FirstRowFixed,
            &Vec::from_iter((0..4900).map(|row| Quad::from(Vector([rhs[0][row], rhs[1][row]]) * -unit))),
            Tolerance { reduction: 1e-6, floor: 0.0 },
            None,
            &mut solution,
        );
        assert!(outcome.converged);
        for (axis, exact) in exact.iter().enumerate() {
            let found: Vec<f64> = solution.iter().map(|value| f64::from(value.lane(axis)) / unit).collect();
            assert!(distance(&found, exact) < 1e-3);
        }
    }
}

#[test]
fn anderson_converges_where_the_plain_iteration_diverges() {
    let rates = [1.3, 0.999, 0.99, -1.5, 0.5];
    let (mut anderson, mut x) = (Anderson::default(), vec![0.0; 5]);
    for _ in 0..15 {
        anderson.mix(&Default::default(), &mut x, |_| 1.0, true);
        x.iter_mut().zip(rates).for_each(|(x, rate)| *x = 1.0 + rate * (*x - 1.0));
    }
    assert!(distance(&x, &[1.0; 5]) < 1e-5, "{x:?}");
}
