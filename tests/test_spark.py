import socket
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sklearn_randla as rl

from .truth import decaying, orthonormality, svd_error

sql = pytest.importorskip("pyspark.sql")
pytestmark = pytest.mark.xdist_group("spark")

DATA = decaying(400, 12, 1e-10)


def _free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="module")
def spark():
    settings = {
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.host": "127.0.0.1",
        "spark.driver.maxResultSize": "1m",
        # The optimising compiler would take a core for longer than these short jobs repay.
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.execution.arrow.maxRecordsPerBatch": "90",
        "spark.plugins": "org.apache.spark.sql.connect.SparkConnectPlugin",
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": str(_free_port()),
    }
    with pytest.MonkeyPatch.context() as environment:
        environment.setenv("PYSPARK_PYTHON", sys.executable)
        environment.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        with (
            sql.SparkSession.builder.master("local[2]")
            .config(map=settings)
            .getOrCreate() as session
        ):
            yield session


@pytest.fixture
def connect(spark, monkeypatch):
    from pyspark.sql.connect.session import SparkSession

    monkeypatch.setenv("SPARK_CONNECT_MODE_ENABLED", "1")
    port = spark.conf.get("spark.connect.grpc.binding.port")
    session = SparkSession.builder.remote(f"sc://127.0.0.1:{port}").create()
    yield session
    session.stop()


def frame_of(spark, X, entry="double"):
    return spark.createDataFrame(
        [(i, row, f"row {i}") for i, row in enumerate(X.tolist())],
        f"id long, features array<{entry}>, note string",
    )


def values(frame):
    return np.array([row.features for row in sorted(frame.collect(), key=lambda row: row.id)])


@pytest.mark.parametrize(
    "model",
    [rl.TallSkinnySVD(4, center=True), rl.RandomizedSVD(4, center=True, n_iter=1, random_state=0)],
)
def test_a_model_from_spark_is_the_local_one_and_keeps_other_columns(spark, model):
    frame, expected = frame_of(spark, DATA + 1), model.fit_transform(DATA + 1)
    reduced = model.fit(frame).transform(frame)
    assert reduced.columns == ["id", "features", "note"]
    assert_allclose(values(reduced), expected, atol=1e-12)
    assert_allclose(model.transform(DATA + 1), expected, atol=1e-12)


def test_u_is_orthonormal_where_mllibs_is_not(spark):
    U, s, Vt = rl.linalg.tall_skinny_svd(frame_of(spark, DATA))
    U = values(U)
    assert len(s) == 12 and orthonormality(U) < 1e-13 and svd_error(DATA, U, s, Vt) < 1e-14


def test_u_above_the_rank_does_not_depend_on_the_query_that_reads_it(spark):
    X = rl.datasets.make_low_rank(200, 6, 2, random_state=0)
    frame = frame_of(spark, X)
    U, s, Vt = rl.linalg.tall_skinny_svd(frame, 5)
    expected = values(U)
    assert orthonormality(expected) < 1e-13 and svd_error(X, expected, s, Vt) < 1e-14
    assert_allclose(values(U.coalesce(1)), expected, atol=1e-13)
    assert_allclose(values(frame.where("id < 0").union(U)), expected, atol=1e-13)


def test_u_does_not_depend_on_how_batches_are_cut(spark):
    X = rl.datasets.make_spectrum(60, 320, np.geomspace(1, 1e-13, 30), random_state=0)
    U = rl.linalg.tall_skinny_svd(frame_of(spark, X), 32)[0]
    spark.conf.set("spark.sql.execution.arrow.maxRecordsPerBatch", "2")
    try:
        assert orthonormality(values(U)) < 1e-13
    finally:
        spark.conf.set("spark.sql.execution.arrow.maxRecordsPerBatch", "90")


def test_equal_rows_are_told_apart_by_their_other_columns(spark):
    frame = frame_of(spark, np.ones((9, 3))).coalesce(1)
    frame = frame.withColumn("tags", sql.functions.create_map("note", "id"))
    assert orthonormality(values(rl.linalg.tall_skinny_svd(frame, 2)[0])) < 1e-13
    with pytest.raises(ValueError, match="too few distinct rows"):
        rl.linalg.tall_skinny_svd(frame.select("features"), 2)


def test_the_driver_receives_one_partial_result(spark):
    X = np.random.default_rng(0).random((1000, 200))  # five triangles are over maxResultSize
    model = rl.TallSkinnySVD(3).fit(frame_of(spark, X).repartition(5))
    assert_allclose(model.singular_values_, np.linalg.svd(X)[1][:3])


def test_a_pass_runs_a_shuffle_once(spark):
    reads = spark.sparkContext.accumulator(0)
    rows = spark.sparkContext.parallelize(DATA[:30, :3].tolist(), 2)
    counted = rows.map(lambda row: reads.add(1) or row).toDF("a double, b double, c double")
    model = rl.TallSkinnySVD(2, center=True).fit(counted.repartition(2))
    assert reads.value == 30
    assert_allclose(model.mean_, DATA[:30, :3].mean(0))


def test_a_carried_column_may_have_any_name(spark):
    frame = frame_of(spark, DATA).withColumnRenamed("note", "a.`b").selectExpr("*", "1 Features")
    assert rl.TallSkinnySVD(2).fit_transform(frame).first()["a.`b"] == "row 0"


def test_spark_connect(connect):
    from pyspark.ml.functions import array_to_vector

    frame = frame_of(connect, DATA).withColumn("features", array_to_vector("features"))
    reduced = rl.TallSkinnySVD(4, center=True).fit_transform(frame)
    assert "connect" in type(reduced).__module__
    expected = rl.TallSkinnySVD(4, center=True).fit_transform(DATA)
    assert_allclose(values(reduced), expected, atol=1e-12)


def test_vectors_in_many_partly_empty_partitions(spark):
    from pyspark.ml.functions import array_to_vector
    from pyspark.ml.linalg import VectorUDT

    frame = (
        frame_of(spark, DATA[:15])
        .withColumn("features", array_to_vector("features"))
        .repartition(18)
    )
    model = rl.TallSkinnySVD(3).fit(frame)
    assert_allclose(model.singular_values_, np.linalg.svd(DATA[:15])[1][:3])
    assert isinstance(model.transform(frame).schema["features"].dataType, VectorUDT)


def test_a_column_of_weights(spark):
    X, weights = DATA[:50, :3], np.arange(50) % 3
    frame = spark.createDataFrame(np.c_[X, weights].tolist(), ["a", "b", "c", "w.1"])
    model = rl.TallSkinnySVD(2, center=True, scale=True).fit(frame, sample_weight="w.1")
    reference = rl.TallSkinnySVD(2, center=True, scale=True).fit(X.repeat(weights, axis=0))
    reduced = [row.features for row in model.transform(frame).collect()]
    assert_allclose(reduced, reference.transform(X))
    with pytest.raises(ValueError, match="not among the columns"):
        model.fit(frame, sample_weight="w")


def test_columns_are_chosen_and_returned(spark):
    frame = spark.createDataFrame([(1, 2.0, 2.0), (3, 1.0, 1.0), (0, 4.0, 4.0)], ["a.b", "c", "C"])
    chosen = rl.RandomizedPivotedQR(exclude=["c"]).fit_transform(frame)
    assert chosen.dtypes == [("a.b", "bigint"), ("C", "double")]
    model = rl.RBRPInterpolativeDecomposition(3, random_state=0)
    assert_allclose(
        values(model.fit_transform(frame_of(spark, DATA))), DATA[:, model.get_support()]
    )


def test_numeric_columns_give_their_names(spark):
    frame = spark.createDataFrame([(1, 2.0, 0.5), (3, 1.0, 0.25), (0, 4.0, 1.5)], ["a.b", "c", "d"])
    model = rl.TallSkinnySVD(2).fit(frame)
    assert list(model.feature_names_in_) == ["a.b", "c", "d"]
    assert model.score(frame) == pytest.approx(-model.relative_error_)
    assert rl.TallSkinnySVD(2).fit(frame_of(spark, DATA, "float")).components_.dtype == np.float32


@pytest.mark.parametrize(
    ("rows", "schema", "error", "cause"),
    [
        ([(1.0, 2.0), (3.0, None)], "a double, b double", ValueError, "NaN in column 'b'"),
        ([([1.0, 2.0],), ([3.0],)], "features array<double>", ValueError, "differ in length"),
        ([([1.0],), (None,)], "features array<double>", ValueError, "null rows"),
        ([], "features array<double>", ValueError, "0 sample"),
        ([(1.0, 2.0)], "a double, a double", ValueError, "more than one column 'a'"),
        ([(1.0, "x")], "a double, b string", TypeError, "'b' holds string"),
    ],
)
def test_a_bad_frame_names_the_cause(spark, rows, schema, error, cause):
    with pytest.raises(error, match=cause):
        rl.TallSkinnySVD(1).fit(spark.createDataFrame(rows, schema))


def test_other_estimators_name_those_that_take_spark(spark):
    with pytest.raises(TypeError, match="RandomizedSVD or TallSkinnySVD"):
        rl.QuicSVD(1).fit(frame_of(spark, DATA))
