//! What the users of a loaded profile may rely on: every index leads somewhere, no row is empty, and no sum over rows
//! overflows, even of sizes times counts.

use super::{Detail, Frame, Histogram, LargeStep, LocationId, Profile, Run, SizeUsage, Usage, histogram::bucket_of};
use anyhow::{Result, ensure};

/// No address space holds a larger block.
pub(super) const MAX_SIZE: u64 = 1 << 48;
const MAX_SUM: u128 = 1 << 62;
const MAX_DEPTH: usize = 4096;

pub(super) fn validate(profile: &Profile) -> Result<()> {
    let Profile { allocations, frees, unseen_frees, failed_allocations, lost_events, peak_bytes, .. } = *profile;
    Sum::default().add([allocations, frees, unseen_frees, failed_allocations, lost_events, peak_bytes])?;
    let (mut times, mut details, mut tasks) = (Sum::default(), Sum::default(), 0u64);
    for run in &profile.runs {
        times.add([run.duration_ns, run.observed_ns])?;
        tasks += u64::from(run.processes) + u64::from(run.threads);
        validate_run(run)?;
        validate_detail(&run.detail, &mut details)?;
    }
    ensure!(tasks <= u32::MAX.into(), "it has too many processes");

    for location in &profile.locations {
        ensure!(location.module.is_none_or(|id| (id.0 as usize) < profile.modules.len()), "a module is missing");
        ensure!(location.frames.len() <= Frame::MAX_INLINED, "an address has too many frames");
        let mut names = location.frames.iter().flat_map(|frame| [&frame.function, &frame.file]).flatten();
        ensure!(names.all(|name| name.len() <= Frame::MAX_NAME_BYTES), "a name is too long");
    }
    let exists = |id: &LocationId| (id.0 as usize) < profile.locations.len();
    Sum::default().add_sizes(&profile.sizes)?;

    let (mut sites, mut site_sizes) = (Sum::default(), Sum::default());
    for site in &profile.sites {
        ensure!(exists(&site.location), "a site's address is missing");
        let resizes = &site.resizes;
        sites.add([resizes.count, resizes.grown, resizes.small_steps, resizes.moved, resizes.bytes_moved])?;
        sites.add([resizes.longest_chain])?;
        sites.add_usage(&site.usage)?;
        site_sizes.add_sizes(&site.sizes)?;
    }

    let (mut contexts, mut context_sizes) = (Sum::default(), Sum::default());
    for context in &profile.contexts {
        ensure!((1..=MAX_DEPTH).contains(&context.stack.len()), "a stack is empty or too deep");
        ensure!(context.stack.iter().all(exists), "a stack's address is missing");
        contexts.add([context.samples])?;
        contexts.add_usage(&context.usage)?;
        context.sizes.iter().try_for_each(|&(size, count)| context_sizes.add_blocks(size, count))?;
    }
    Ok(())
}

fn validate_run(run: &Run) -> Result<()> {
    ensure!(run.timeline.is_sorted_by_key(|point| point.time_ns), "its timeline runs backwards");
    run.timeline.iter().try_for_each(|point| Sum::default().add([point.time_ns, point.live_bytes]))?;
    let (mut alive, mut bytes) = (Vec::new(), Sum::default());
    for step in &run.large_trace {
        if let LargeStep::Allocate { size } | LargeStep::Resize { size, .. } = *step {
            bytes.add_blocks(size, 1)?;
        }
        match *step {
            LargeStep::Allocate { .. } => alive.push(true),
            LargeStep::Resize { block, .. } | LargeStep::Free { block } => {
                ensure!(alive.get(block as usize) == Some(&true), "its trace uses a block that is not alive");
                alive[block as usize] = matches!(step, LargeStep::Resize { .. });
            }
        }
    }
    Ok(())
}

fn validate_detail(detail: &Detail, sum: &mut Sum) -> Result<()> {
    let Detail { sample_bytes, allocations, resident, moments, trends, at_peak, at_end, threads } = detail;
    ensure!(*sample_bytes <= MAX_SIZE, "its sampling is impossible");
    sum.add(allocations.iter().flat_map(|interval| [interval.low, interval.high.unwrap_or(0)]))?;
    let is_in_order = resident.is_sorted_by_key(|point| point.time_ns) && moments.is_sorted_by_key(|it| it.time_ns);
    ensure!(is_in_order, "its timeline runs backwards");
    resident.iter().try_for_each(|point| Sum::default().add([point.time_ns, point.resident_bytes]))?;
    moments.iter().try_for_each(|moment| Sum::default().add([moment.time_ns, moment.allocations]))?;
    for trend in trends {
        ensure!(trend.live_bytes.len() == moments.len(), "a trend has the wrong length");
        sum.add(trend.live_bytes.iter().max().copied())?;
    }
    for census in at_peak.iter().chain(at_end) {
        sum.add([census.resident, census.files, census.live])?;
        if let Some(pages) = &census.pages {
            sum.add([pages.untouched, pages.rounding, pages.pinned, pages.kept])?;
            sum.add(pages.pinners.iter().map(|row| row.1))?;
        }
    }
    sum.add(threads.iter().flat_map(|thread| &thread.allocations).map(|row| row.1))
}

/// All the numbers of one table together, which bounds any sum that a reader may take of them.
#[derive(Default)]
struct Sum(u128);

impl Sum {
    fn add<N: Into<u128>>(&mut self, numbers: impl IntoIterator<Item = N>) -> Result<()> {
        self.0 += numbers.into_iter().map(Into::into).sum::<u128>();
        ensure!(self.0 < MAX_SUM, "a number is impossibly large");
        Ok(())
    }

    fn add_blocks(&mut self, size: u64, count: u64) -> Result<()> {
        ensure!(size <= MAX_SIZE, "a size is impossibly large");
        // Readers round sizes up.
        self.add([u128::from(size + 16) * u128::from(count)])
    }

    fn add_usage(&mut self, usage: &Usage) -> Result<()> {
        ensure!(usage.count > 0, "a row is empty");
        self.add([usage.count, usage.bytes, usage.peak_live, usage.wave, usage.cross_thread_frees])?;
        self.add([usage.live_at_peak, usage.bytes_at_peak, usage.live_at_end, usage.bytes_at_end])?;
        for Histogram(buckets) in [&usage.lifetimes, &usage.censored] {
            let possible = |(&bucket, &count)| bucket <= bucket_of(MAX_SUM as u64) && count > 0u64;
            ensure!(buckets.iter().all(possible), "a lifetime is impossible");
            self.add(buckets.values().copied())?;
        }
        Ok(())
    }

    fn add_sizes(&mut self, rows: &[SizeUsage]) -> Result<()> {
        ensure!(rows.is_sorted_by(|a, b| a.size < b.size), "its sizes are out of order");
        rows.iter().try_for_each(|SizeUsage { size, usage }| {
            let blocks = [usage.count, usage.peak_live, usage.live_at_peak, usage.live_at_end, usage.wave];
            self.add_blocks(*size, blocks.into_iter().fold(0, u64::max))?;
            self.add_usage(usage)
        })
    }
}
