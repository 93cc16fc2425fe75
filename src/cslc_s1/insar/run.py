"""From a folder of products to each track's network of pairs, with their displacement."""

import logging
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

import shapely

from cslc_s1.download.places import water_mask_path
from cslc_s1.download.records import download_record
from cslc_s1.errors import ConfigError, CslcError, InputError, combined
from cslc_s1.geometry.area import area_of_box, bounds_of
from cslc_s1.geometry.grid import MapGrid
from cslc_s1.insar import track_geometry
from cslc_s1.insar.displacement import ReferencePlace, TrackUnwrapper, check_can_unwrap
from cslc_s1.insar.interferogram import PairMaker
from cslc_s1.insar.mosaic import grid_around
from cslc_s1.insar.pair_folder import UNWRAPPING, PairFolder, names_by_warning
from cslc_s1.insar.pairs import DatePair, TrackPasses, read_pair_list, tracks_of
from cslc_s1.insar.picture import update_picture
from cslc_s1.insar.request import InterferogramRequest
from cslc_s1.insar.results import ResultFolder
from cslc_s1.insar.track_network import (
    PAGE_NAME,
    NetworkFolder,
    bridge_incoherent_dates,
    coherent_among,
)
from cslc_s1.io.files import check_writable
from cslc_s1.product.find import find_products, read_definition_file, require_cslcs
from cslc_s1.product.read import ProductInfo
from cslc_s1.sentinel1.burst_id import BurstId
from cslc_s1.threads import available_cores, thread_pool
from cslc_s1.wording import Progress, listed

_MOST_DRAWING = 4  # threads

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class TrackNetwork:
    """A track's passes, the pairs of its network, and the folder of what they share."""

    track: TrackPasses
    pairs: list[PairFolder]
    geometry: ResultFolder
    network: NetworkFolder


@dataclass(frozen=True)
class Interferograms:
    """Each track's network, and why pairs or files are left out."""

    tracks: list[TrackNetwork] = field(default_factory=list)
    failures: dict[str, CslcError] = field(default_factory=dict)

    @property
    def folders(self) -> list[Path]:
        """The folder of each pair."""
        return [pair.folder for track in self.tracks for pair in track.pairs]


@dataclass(frozen=True, kw_only=True)
class _TrackPlan:
    """What is settled and checked before any pixel is read."""

    track: TrackPasses
    named: list[DatePair] | None  # the pairs, if the user has listed them
    grid: MapGrid
    earliest: dict[BurstId, ProductInfo]  # of each burst that has two dates
    water_mask: Path | None
    reference: ReferencePlace | None
    network: NetworkFolder


def make_interferograms(
    paths: Sequence[Path],
    out: Path,
    request: InterferogramRequest,
    progress: Progress | None = None,
) -> Interferograms:
    """Bring the pairs, the geometry and the page of each track up to date below `out`.

    One bad pair does not stop the others. Raises a `CslcError` if none can be made.
    """
    check_writable(out)
    found = find_products(paths)
    tracks = tracks_of(require_cslcs(found, paths), request.polarization)
    plans = _plans(tracks, out, request)
    if not plans:
        remedy = next(iter(found.unreadable.values()), "Add another date.")
        raise InputError(
            f"{listed(paths)}: no track has products of two dates, which an interferogram needs. "
            f"{remedy}"
        )
    statics, result = [each for each in found.products if each.is_static], Interferograms()
    for plan in plans:
        maker = PairMaker(out, plan.grid, allow_mixed=request.allow_mixed, progress=progress)
        if made := _make_track(plan, maker, statics, request, progress):
            result.tracks.append(made)
            _report(made)
        result.failures.update(maker.failures)
    if not result.tracks:
        raise combined(result.failures.values())
    result.failures.update({path: InputError(cause) for path, cause in found.unreadable.items()})
    return result


def _make_track(
    plan: _TrackPlan,
    maker: PairMaker,
    statics: list[ProductInfo],
    request: InterferogramRequest,
    progress: Progress | None,
) -> TrackNetwork | None:
    """Bring a track up to date, unless every pair fails. `maker` gathers the failures."""
    pairs, incoherent = _form_network(plan, maker, request)
    if not pairs:
        return None
    geometry = track_geometry.update_geometry(
        plan.network.folder, plan.grid, plan.earliest, statics, plan.water_mask
    )
    unwrapper, reference = TrackUnwrapper(geometry, plan.grid), plan.reference
    if request.unwrap:
        reference = unwrapper.settle_reference(reference, coherent_among(pairs))

    def draw(pair: PairFolder) -> None:
        with maker.failing(pair.name):
            update_picture(pair)  # also of an incoherent date's pairs, to show why it is left out

    with thread_pool(min(available_cores(), _MOST_DRAWING)) as pool:
        drawing = []
        for done, (name, pair) in enumerate(sorted(maker.folders.items()), 1):
            with maker.failing(name):
                if request.unwrap and pair in pairs:
                    unwrapper.update(pair, reference)
                drawing.append(pool.submit(draw, pair))
            if progress:
                progress(f"Finishing track {plan.track.track}", done, len(maker.folders))
        for picture in drawing:
            picture.result()
    if not (pairs := [pair for pair in pairs if pair.name not in maker.failures]):
        return None
    settings = {
        "track": plan.track.track,
        "unwrapped": request.unwrap,
        "reference": reference,
        "incoherent_dates": incoherent,
        "excluded_dates": _excluded_dates(plan),
    }
    plan.network.update(pairs, geometry, settings)
    if request.unwrap and reference and reference.is_given:
        maker.failures.update(_untied(pairs, reference))
    return TrackNetwork(track=plan.track, pairs=pairs, geometry=geometry, network=plan.network)


def _plans(tracks: list[TrackPasses], out: Path, request: InterferogramRequest) -> list[_TrackPlan]:
    """Return the plan of each track that has a pair. Refuse a request that cannot be met."""
    if request.bbox:
        tracks = _within(tracks, area_of_box(*request.bbox))
    days = read_pair_list(request.pairs) if request.pairs else []
    if request.dates:
        days = [(request.dates[0], request.dates[1])]
    for first, second in days:
        if not any(track.named_pairs([(first, second)]) for track in tracks):
            known = sorted({f"{each.day:%Y%m%d}" for track in tracks for each in track.passes})
            raise InputError(
                f"No track has a pass on {first} and another on {second}. Choose "
                f"{'--pairs' if request.pairs else '--dates'} from {', '.join(known)}."
            )
    plans = []
    for track in tracks:
        named = track.named_pairs(days) if days else None
        pairs = named if days else track.network(request.connections, request.max_days)
        if pairs:
            plans.append(_plan(track, named, out, request))
        elif len(tracks) > 1:
            _log.warning("Track %d is left out, since it has none of the pairs.", track.track)
    if not plans and any(len(track.passes) > 1 for track in tracks):
        raise ConfigError(f"No two dates lie within --max-days {request.max_days}. Give more.")
    if plans and request.reference and not any(plan.reference for plan in plans):
        raise ConfigError(
            "--reference {:g} {:g} lies outside the interferograms. Give the longitude and then "
            "the latitude of a place in them.".format(*request.reference)
        )
    return plans


def _within(tracks: list[TrackPasses], area: shapely.Geometry) -> list[TrackPasses]:
    """Return the tracks with only those bursts that reach into an area."""

    def reaches(product: ProductInfo) -> bool:
        is_on_grid = not product.grid.window_over(bounds_of(area)).empty
        return is_on_grid and shapely.from_wkt(product.footprint).intersects(area)

    kept = []
    for track in tracks:
        bursts = {b for each in track.passes.values() for b in each if reaches(each[b])}
        passes = {
            overpass: {b: products[b] for b in products if b in bursts}
            for overpass, products in track.passes.items()
            if bursts & products.keys()
        }
        if passes:
            kept.append(replace(track, passes=passes))
    if not kept:
        raise InputError("No product reaches into --bbox. `cslc_s1 info` shows where they lie.")
    return kept


def _plan(
    track: TrackPasses, named: list[DatePair] | None, out: Path, request: InterferogramRequest
) -> _TrackPlan:
    products = [each for bursts in track.passes.values() for each in bursts.values()]
    dates = Counter(each.burst_id for each in products)
    products = [each for each in products if dates[each.burst_id] > 1] or products
    grid = grid_around(list(dict.fromkeys(each.grid for each in products)), request.posting)
    if request.bbox:
        grid = grid.cut(grid.window_over(bounds_of(area_of_box(*request.bbox))))
    if request.unwrap:
        check_can_unwrap(grid, track.track)
    network = NetworkFolder(out / track.name)
    network.require_ours([PAGE_NAME])
    reference = network.reference
    if request.reference:
        lon_deg, lat_deg = request.reference
        reference = ReferencePlace(lon_deg=lon_deg, lat_deg=lat_deg, is_given=True)
    if reference and reference.is_given and not reference.cell(grid):
        _log.warning("The reference %s cannot serve track %d.", reference, track.track)
        reference = None
    return _TrackPlan(
        track=track,
        named=named,
        grid=grid,
        earliest=dict(sorted({each.burst_id: each for each in reversed(products)}.items())),
        water_mask=_water_mask(request.water_mask, network.folder, products),
        reference=reference,
        network=network,
    )


def _stacks(products: Collection[ProductInfo]) -> list[Path]:
    """Return the folders that would be the stacks of some products."""
    return sorted({each.path.absolute().parent.parent.parent for each in products})


def _water_mask(given: Path | None, folder: Path, products: list[ProductInfo]) -> Path | None:
    """Return the water mask that is given, or else was used before, or else was downloaded."""
    earlier = ResultFolder(folder / track_geometry.RECORD_NAME).description.get("water_mask")
    known = [Path(earlier)] if earlier else []
    known += filter(download_record, map(water_mask_path, _stacks(products)))
    if path := given or next((each for each in known if each.exists()), None):
        track_geometry.check_water_mask(path)
    return path


def _excluded_dates(plan: _TrackPlan) -> list[str]:
    """Return the dates that the products' stacks exclude."""
    definitions = filter(None, map(read_definition_file, _stacks(plan.earliest.values())))
    days = {str(day) for each in definitions for day in each.get("excluded_dates") or ()}
    return sorted(day for day in days if not plan.track.pass_on(date.fromisoformat(day)))


def _form_network(
    plan: _TrackPlan, maker: PairMaker, request: InterferogramRequest
) -> tuple[list[PairFolder], list[date]]:
    """Return the pairs of a track's network, and the incoherent dates that it passes over."""
    if plan.named:
        return maker.update(plan.named), []

    def form(without: Collection[date]) -> list[PairFolder]:
        return maker.update(plan.track.network(request.connections, request.max_days, without))

    return bridge_incoherent_dates(form)


def _untied(pairs: list[PairFolder], reference: ReferencePlace) -> dict[str, CslcError]:
    """Return a failure for each coherent pair to which the user's reference gives no result."""
    return {
        pair.name: InputError(
            f"The displacement of {pair.name}, since --reference {reference} is masked or noise "
            "in it. Choose a coherent place on land."
        )
        for pair in coherent_among(pairs)
        if not pair.shown_share
    }


def _report(made: TrackNetwork) -> None:
    """Log a track's warnings, each once, and where its page is."""
    for warning, names in names_by_warning(made.pairs).items():
        _log.warning("%s: %s", listed(names), warning)
    folder, description = made.network.folder, made.network.description
    for warning in description["warnings"]:
        _log.warning("Track %d: %s", made.track.track, warning)
    others = set(folder.parent.glob(f"{folder.name}_*_*")) - {pair.folder for pair in made.pairs}
    if unlike := [each.name for each in sorted(others) if _has_other_reference(each, made.network)]:
        _log.warning("Pairs of earlier runs have another reference: %s.", listed(unlike))
    if excluded := description["excluded_dates"]:
        _log.info("The stack excludes %s, so pairs span them.", listed(excluded))
    if description["unwrapped"] and made.network.reference:
        _log.info("The reference is at %s.", made.network.reference)
    _log.info("The network of track %d is shown in %s.", made.track.track, folder / PAGE_NAME)


def _has_other_reference(folder: Path, network: NetworkFolder) -> bool:
    try:
        unwrapping = PairFolder(folder).description.get(UNWRAPPING)
    except CslcError:
        return False
    return unwrapping is not None and unwrapping["reference"] != network.description["reference"]
