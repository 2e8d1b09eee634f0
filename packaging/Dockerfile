# Untried: this has never been built. From the top of a clone:
#   docker build -f packaging/Dockerfile -t ringnode .
FROM golang:1.26 AS build
WORKDIR /src
COPY . .
RUN make install DESTDIR=/out PREFIX=/usr

# Not scratch, since ringnode asks `id` for a user's groups.
FROM debian:12-slim
COPY --from=build /out/usr/bin /usr/bin
COPY --from=build /out/usr/share/licenses /usr/share/licenses
# Make this the number of the user who owns the data directories.
ARG UID=1000
RUN useradd --uid "$UID" --no-create-home hdfs
USER $UID
EXPOSE 9864 9866 9867
ENTRYPOINT ["ringnode"]
CMD ["datanode"]
