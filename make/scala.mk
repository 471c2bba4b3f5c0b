# The Spark jars, their tests and the Scala examples.
.PHONY: lint-scala format-scala package-scala release-scala

SCALA := $(CURDIR)/spark-client/scala
# Short runs gain nothing from the optimising JIT. Quiet mode would hide the compiler's warnings.
MVN := env MAVEN_OPTS="-XX:TieredStopAtLevel=1 -XX:+UseSerialGC $$MAVEN_OPTS" mvn --batch-mode --file $(SCALA)/pom.xml \
	-Dorg.slf4j.simpleLogger.defaultLogLevel=warn -Drevision=$(VERSION)

# Maven keeps the classes of deleted sources, so any change starts afresh.
SCALA_CLASSES := $(call pinned,scala,$(wildcard $(SCALA)/pom.xml $(SCALA)/*/pom.xml) $(shell find $(SCALA)/src -type f | sort))
$(SCALA_CLASSES): | need-java need-mvn
	rm -rf $(SCALA)/*/target
	$(STAGE) "compile Scala" $(MVN) --threads 2 scala:compile --projects spark3,spark4
	@$(call mark,scala)

# $(call jars,FOLDER) builds both jars into dist/, carrying each FOLDER/OS-ARCH/milvus-flight.
jars = rm -rf $(SCALA)/*/target/classes/zilliztech/spark/milvus/bin && \
	$(STAGE) "package the jars" $(MVN) --threads 2 -Dbinaries=$(1) package

# The server that the jars carry for this platform, with its LICENSES.txt beside it.
JAR_BINARY ?= bin/milvus-flight
JAR_BINARIES := $(CACHE)/jar-binaries

package: package-scala
package-scala: $(if $(filter bin/milvus-flight,$(JAR_BINARY)),build) $(SCALA_CLASSES) | need-go
	rm -rf $(JAR_BINARIES)
	folder=$(JAR_BINARIES)/$$(go env GOHOSTOS)-$$(go env GOHOSTARCH) && mkdir -p $$folder && \
		cp $(JAR_BINARY) $$folder/milvus-flight && cp $(dir $(JAR_BINARY))LICENSES.txt $$folder
	$(call jars,$(JAR_BINARIES))

release: release-scala
release-scala: binaries $(SCALA_CLASSES)
	$(call jars,$(CURDIR)/dist/bin)

scalafmt = $(MVN) --non-recursive exec:java -Dexec.args="--non-interactive $(1) spark-client/scala/src examples/scala integration/jar"

# The compiler's lint warnings are errors.
lint-stages: lint-scala
lint-scala: $(SCALA_CLASSES)
	$(CHECK) "check Scala's format" $(call scalafmt,--test)

format-scala: | need-java need-mvn
	$(call scalafmt)

# What the examples need beside Spark: a JDBC driver and hadoop-aws.
EXAMPLE_JARS := $(call pinned,examplejars,examples/scala/pom.xml)
# Two runs of Maven must not download into its repository at once.
$(EXAMPLE_JARS): | package-scala
	rm -rf $(CACHE)/example-jars
	$(STAGE) "fetch the examples' jars" mvn --batch-mode --quiet --file examples/scala/pom.xml \
		dependency:copy-dependencies -DoutputDirectory=$(CACHE)/example-jars
	@$(call mark,examplejars)

# With MILVUS_FLIGHT_TEST_MILVUS_URI set, that Milvus serves and none is started.
WITH_MILVUS := $(if $(MILVUS_FLIGHT_TEST_MILVUS_URI),,$(PYTHON) integration/services.py s3 --hurried --)

test-scala-stages: package-scala services $(SPARK33) $(SPARK4) $(EXAMPLE_JARS)
	$(CHECK) "test the jars" $(WITH_MILVUS) $(PYTHON) integration/jar/run.py
