# The Spark jars, their tests and the Scala examples.
.PHONY: lint-scala format-scala package-scala local-jars release-scala

SCALA := $(CURDIR)/spark-client/scala
# Short runs gain nothing from the optimising JIT. Quiet mode would hide the compiler's warnings.
MVN := env MAVEN_OPTS="-XX:TieredStopAtLevel=1 -XX:+UseSerialGC $$MAVEN_OPTS" mvn --batch-mode --file $(SCALA)/pom.xml \
	-Dorg.slf4j.simpleLogger.defaultLogLevel=warn -Drevision=$(VERSION)

# Maven keeps the classes of deleted sources, so any change starts afresh.
SCALA_CLASSES := $(call pinned,scala,$(wildcard $(SCALA)/pom.xml $(SCALA)/*/pom.xml) $(shell find $(SCALA)/src $(SCALA)/spark3/later -type f | sort))
$(SCALA_CLASSES): | need-java need-mvn
	rm -rf $(SCALA)/*/target
	$(STAGE) "compile Scala" $(MVN) --threads 2 scala:compile --projects spark3,spark4
	@$(call mark,scala)

# $(call jars,SERVERS,FOLDER) builds both jars into FOLDER, carrying each SERVERS/OS-ARCH/milvus-flight.
jars = rm -rf $(SCALA)/*/target/classes/zilliztech/spark/milvus/bin && \
	$(STAGE) "package the jars" $(MVN) --threads 2 -Dbinaries=$(CURDIR)/$(1) -Djars=$(CURDIR)/$(2) package

HOST_PLATFORM = $(shell go env GOHOSTOS)-$(shell go env GOHOSTARCH)

# A jar that is built on a laptop has to run on the cluster too.
package: package-scala
package-scala: $(SCALA_CLASSES) | need-go
	rm -rf bin/servers
	$(call go-build-for,$(sort linux-amd64 linux-arm64 $(HOST_PLATFORM)),bin/servers)
	$(call jars,bin/servers,dist)

# For tests and benchmarks, which need no other platform's server. They stay out of dist/, where they would pass for
# the others.
local-jars: build $(SCALA_CLASSES)
	rm -rf bin/local && mkdir -p bin/local/$(HOST_PLATFORM)
	cp bin/milvus-flight bin/LICENSES.txt bin/local/$(HOST_PLATFORM)
	$(call jars,bin/local,bin)

release: release-scala
release-scala: binaries $(SCALA_CLASSES)
	$(call jars,dist/bin,dist)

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
$(EXAMPLE_JARS): | local-jars
	rm -rf $(CACHE)/example-jars
	$(STAGE) "fetch the examples' jars" mvn --batch-mode --quiet --file examples/scala/pom.xml \
		dependency:copy-dependencies -DoutputDirectory=$(CACHE)/example-jars
	@$(call mark,examplejars)

# With MILVUS_FLIGHT_TEST_MILVUS_URI set, that Milvus serves and none is started.
WITH_MILVUS := $(if $(MILVUS_FLIGHT_TEST_MILVUS_URI),,$(PYTHON) integration/services.py s3 --hurried --)

test-scala-stages: local-jars services $(SPARK33) $(SPARK4) $(EXAMPLE_JARS)
	$(CHECK) "test the jars" $(WITH_MILVUS) $(PYTHON) integration/jar/run.py
