"""The row blocks of a Spark DataFrame, moved to Python through Arrow."""

import pickle
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from itertools import groupby
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark import TaskContext
from pyspark.errors import PySparkException
from pyspark.ml.functions import array_to_vector, vector_to_array
from pyspark.ml.linalg import VectorUDT
from pyspark.sql import functions, types

from .._backends import Array, HostArray
from .._backends.operand import FLOAT32, FLOAT64
from .base import LocalMatrix, Result
from .host import host_matrix
from .row_blocks import BlockTask, Engine, Key, RowBlocks, combine_present

FEATURES = "features"
_WEIGHT, _HASH = "randla_weight", "randla_hash"
_FAN_IN = 16  # partial results that one task combines
_ASSUMED_PARTITIONS = _FAN_IN**3  # where Spark does not tell; more only make the first folds longer
_PARTIALS = "index long, total binary"


def _values(batch: pa.RecordBatch, width: int) -> HostArray:
    rows = batch.column(FEATURES)
    if rows.null_count:
        raise ValueError(f"Column {FEATURES!r} has null rows. Impute or drop them first.")
    lengths = pc.min_max(pc.list_value_length(rows)).as_py()
    if lengths != {"min": width, "max": width}:
        raise ValueError(
            f"Rows of column {FEATURES!r} differ in length: the first has {width} "
            f"values, others have {lengths['min']} to {lengths['max']}."
        )
    # A null entry becomes NaN, and is reported as that.
    return rows.flatten().to_numpy(zero_copy_only=False).reshape(-1, width)


def _block(batch: pa.RecordBatch, width: int) -> LocalMatrix:
    is_weighted = _WEIGHT in batch.schema.names
    weights = batch.column(_WEIGHT).to_numpy(zero_copy_only=False) if is_weighted else None
    return host_matrix(_values(batch, width), weights)


def with_plain_names(frame: Any) -> tuple[Any, dict[str, str]]:
    """And the user's name for each. Spark's lookup trips over a dot, and over names that repeat or
    differ only in case."""
    if frame.columns.count(FEATURES) > 1:
        raise ValueError(f"The DataFrame has more than one column {FEATURES!r}.")
    names = {name if name == FEATURES else f"c{j}": name for j, name in enumerate(frame.columns)}
    return frame.toDF(*names), names


def _keyed(batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[pa.RecordBatch, Key]]:
    """Partitions and batches belong to the query that consumes them, so neither can be a key."""
    for batch in batches:
        if not batch.num_rows:
            continue
        if _HASH in batch.schema.names:
            yield batch.drop_columns(_HASH), tuple(batch.column(_HASH).to_pylist())
        else:
            yield batch, ()


def _is_hashable(kind: Any) -> bool:
    if isinstance(kind, types.ArrayType):
        return _is_hashable(kind.elementType)
    if isinstance(kind, types.StructType):
        return all(_is_hashable(field.dataType) for field in kind)
    return not isinstance(kind, types.MapType | types.VariantType)


def _counted(partials: Any) -> tuple[Any, int | None]:
    """The same rows, and the number of their partitions where Spark tells it."""
    try:
        rows = partials.rdd
    except PySparkException:  # Spark Connect
        return partials, None
    if (count := rows.getNumPartitions()) <= 1:
        return partials, count
    # To count them, adaptive execution has run the input's shuffles. A new query would repeat
    # those, unless it starts from this RDD.
    return partials.sparkSession.createDataFrame(rows, partials.schema, verifySchema=False), count


def _partial(index: int, total: Any) -> pa.RecordBatch:
    return pa.record_batch({"index": pa.array([index], pa.int64()), "total": [pickle.dumps(total)]})


def _folded(partials: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """In a tree of fixed order on the executors, so that the driver receives one result."""

    def fold_groups(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        rows = (
            row for batch in batches for row in zip(batch["group"], batch["total"], strict=True)
        )
        for group, members in groupby(rows, key=lambda row: row[0].as_py()):
            total = None
            for _, member in members:
                total = combine_present(combine, total, pickle.loads(member.as_py()))
            yield _partial(group, total)

    partials, known = _counted(partials)
    count = _ASSUMED_PARTITIONS if known is None else known
    while count > 1:
        count = -(-count // _FAN_IN)
        groups = partials.withColumn("group", functions.col("index") % count)
        # Without a number, Spark merges the partitions that turn out to be small or empty.
        groups = groups.repartition(count, "group") if known else groups.repartition("group")
        ordered = groups.sortWithinPartitions("group", "index")
        partials = ordered.mapInArrow(fold_groups, _PARTIALS)
    return combine_present(combine, *(pickle.loads(row.total) for row in partials.collect()))


class SparkEngine(Engine):
    """`frame` has an array column `features`; its other columns are carried along. They have plain
    names, and get the user's `names` back in the results."""

    def __init__(
        self, frame: Any, names: list[str], width: int, as_vectors: bool, weight: str | None
    ) -> None:
        self.frame, self.names, self.width, self.as_vectors = frame, names, width, as_vectors
        self.read = [FEATURES]
        self.hashes: list[Any] = []
        if weight is not None:
            self.read.append(functions.col(weight).cast("double").alias(_WEIGHT))

    def keyed_by_rows(self, with_carried: bool) -> Self:
        other = copy(self)
        hashable = [field.name for field in self.frame.schema if _is_hashable(field.dataType)]
        other.hashes = [
            functions.xxhash64(*(hashable if with_carried else [FEATURES])).alias(_HASH)
        ]
        return other

    def reduce(
        self, task: BlockTask[Result], combine: Callable[[Result, Result], Result]
    ) -> Result | None:
        width = self.width

        # Errors in the data travel as results, so that the caller gets the ValueError
        # itself and Spark does not retry the task.
        def merge(a: Any, b: Any) -> Any:
            failures = [x for x in (a, b) if isinstance(x, ValueError)]
            return failures[0] if failures else combine(a, b)

        def fold_partition(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            total: Any = None
            try:
                for batch, key in _keyed(batches):
                    result = task(_block(batch, width), key)
                    total = combine_present(combine, total, result)
            except ValueError as error:
                total = error
            yield _partial(TaskContext.get().partitionId(), total)

        rows = self.frame.select(*self.read, *self.hashes)
        total = _folded(rows.mapInArrow(fold_partition, _PARTIALS), merge)
        if isinstance(total, ValueError):
            raise total
        return total

    def map(self, task: BlockTask[Array], width: int, dtype: np.dtype) -> Any:
        input_width, position = self.width, self.frame.columns.index(FEATURES)

        def replace_features(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for batch, key in _keyed(batches):
                values = task(host_matrix(_values(batch, input_width)), key)
                offsets = pa.array(np.arange(len(values) + 1) * width, pa.int32())
                rows = pa.ListArray.from_arrays(offsets, values.ravel())
                yield batch.set_column(position, FEATURES, rows)

        fields = list(self.frame.schema.fields)
        entry = types.FloatType() if dtype == FLOAT32 else types.DoubleType()
        fields[position] = types.StructField(FEATURES, types.ArrayType(entry))
        rows = self.frame.select("*", *self.hashes)
        result = rows.mapInArrow(replace_features, types.StructType(fields))
        if self.as_vectors:
            result = result.withColumn(FEATURES, array_to_vector(FEATURES))
        return result.toDF(*self.names)


def _is_numeric(kind: Any) -> bool:
    return isinstance(kind, types.NumericType | types.BooleanType)


def spark_blocks(
    frame: Any, weight: str | None, carried: list[str]
) -> tuple[RowBlocks, list[str] | None]:
    """The matrix, and its columns' names if they are the frame's. The `carried` columns, of which
    `weight` is one, are no features."""
    if FEATURES in carried:
        raise ValueError(f"The sample_weight column cannot be called {FEATURES!r}. Rename it.")
    frame, shown = with_plain_names(frame)
    carried = [plain for plain, name in shown.items() if name in carried]
    weight = next((plain for plain, name in shown.items() if name == weight), None)
    if weight is not None and not _is_numeric(frame.schema[weight].dataType):
        raise TypeError(f"The sample_weight column {shown[weight]!r} does not hold numbers.")
    kind = frame.schema[FEATURES].dataType if FEATURES in frame.columns else None
    as_vectors, names = isinstance(kind, VectorUDT), None
    if as_vectors:
        frame, dtype = frame.withColumn(FEATURES, vector_to_array(FEATURES)), FLOAT64
    elif isinstance(kind, types.ArrayType):
        if not _is_numeric(kind.elementType):
            raise TypeError(f"Column {FEATURES!r} holds {kind.simpleString()}, not numbers.")
        dtype = FLOAT32 if isinstance(kind.elementType, types.FloatType) else FLOAT64
    else:
        fields = [field for field in frame.schema if field.name not in carried]
        for field in fields:
            if not _is_numeric(field.dataType):
                raise TypeError(
                    f"Column {shown[field.name]!r} holds {field.dataType.simpleString()}. A Spark "
                    f"DataFrame needs an array or vector column {FEATURES!r}, or numeric "
                    "columns only."
                )
        if repeated := [name for name, count in Counter(shown.values()).items() if count > 1]:
            raise ValueError(f"The DataFrame has more than one column {repeated[0]!r}.")
        single = all(isinstance(field.dataType, types.FloatType) for field in fields)
        dtype, names = FLOAT32 if single else FLOAT64, [field.name for field in fields]
    entry = "float" if dtype == FLOAT32 else "double"
    if names is None:
        frame = frame.withColumn(FEATURES, functions.col(FEATURES).cast(f"array<{entry}>"))
        first = frame.select(functions.size(FEATURES)).first()
        if first is None:
            raise ValueError("Found input with 0 sample(s) while a minimum of 1 is required.")
        width = first[0] or 0
        if width < 1:
            raise ValueError(f"The first row of column {FEATURES!r} is null or empty.")
    else:
        features = functions.array([functions.col(name).cast(entry) for name in names])
        frame = frame.select(features.alias(FEATURES), *carried)
        width, names = len(names), [shown[name] for name in names]
    results = [shown.get(name, FEATURES) for name in frame.columns]
    engine = SparkEngine(frame, results, width, as_vectors, weight)
    return RowBlocks(engine, (-1, width), dtype), names
