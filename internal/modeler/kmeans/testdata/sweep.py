"""Time scikit-learn's k-means: sweep.py DIM MAX_K RESTARTS < little-endian float64s"""
import json
import sys
import time

import numpy
from sklearn.cluster import KMeans

dim, max_k, restarts = map(int, sys.argv[1:])
points = numpy.frombuffer(sys.stdin.buffer.read(), "<f8").reshape(-1, dim).copy()
KMeans(2, n_init=1).fit(points[:1000])  # Loading libraries and starting threads is not timed.

wall, cpu = time.perf_counter(), time.process_time()
inertia = [KMeans(k, n_init=restarts, random_state=1).fit(points).inertia_ for k in range(1, max_k + 1)]
json.dump({"Seconds": time.perf_counter() - wall, "CPU": time.process_time() - cpu, "Inertia": inertia}, sys.stdout)
