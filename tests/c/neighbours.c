/* Uses its own HDF5, NetCDF, LAPACK, PROJ and zlib before and after a solve, which it prints.
   Usage: neighbours FIT QUERIES. */
#include <hdf5.h>
#include <math.h>
#include <netcdf.h>
#include <proj.h>
#include <stdio.h>
#include <stdlib.h>
#include <ttfill.h>
#include <zlib.h>

#define EXPECT(truth) ((truth) ? (void)0 : exit(fprintf(stderr, "not so: " #truth "\n") > 0))

void dgesv_(int *n, int *columns, double *a, int *lda, int *pivots, double *b, int *ldb, int *info);

static void use_hdf5(hid_t file) {
    hid_t group = H5Gcreate_anon(file, H5P_DEFAULT, H5P_DEFAULT);
    EXPECT(group >= 0 && H5Gclose(group) >= 0 && H5Fflush(file, H5F_SCOPE_LOCAL) >= 0);
}

static void use_netcdf(const char *fit) {
    int file, version;
    EXPECT(!nc_open(fit, NC_NOWRITE, &file));
    EXPECT(!nc_get_att_int(file, NC_GLOBAL, "ttfill_format_version", &version) && version > 0);
    EXPECT(!nc_close(file));
}

static void use_lapack(void) {
    double a[] = {2, 1, 1, 3}, b[] = {4, 7};
    int n = 2, one = 1, pivots[2], info;
    dgesv_(&n, &one, a, &n, pivots, b, &n, &info);
    EXPECT(!info && fabs(b[0] - 1) + fabs(b[1] - 2) < 1e-12);
}

static void use_proj(void) {
    PJ *utm = proj_create_crs_to_crs(NULL, "EPSG:4326", "EPSG:32633", NULL);
    EXPECT(utm && fabs(proj_trans(utm, PJ_FWD, proj_coord(42, 15, 0, 0)).xy.x - 5e5) < 1e-3);
    proj_destroy(utm);
}

static void use_all(hid_t file, const char *fit) {
    use_hdf5(file);
    use_netcdf(fit);
    use_lapack();
    use_proj();
    EXPECT(crc32(0, (const Bytef *)"123456789", 9) == 0xCBF43926);
}

static int solve(const char *fit, const char *queries) {
    ttfill_solver *solver;
    int n, m, status = ttfill_load(&solver, fit, queries, "phase=P");
    if (status) return status;
    ttfill_sizes(solver, &n, &m);
    double residuals[n], values[m];
    for (int pick = 0; pick < n; pick++) residuals[pick] = 0.1 * sin(pick);
    if ((status = ttfill_solve(solver, residuals, n, values, m))) return status;
    for (int query = 0; query < m; query++) printf("%.17g\n", values[query]);
    return ttfill_free(solver);
}

int main(int count, char **arguments) {
    hid_t file = H5Fcreate("own.h5", H5F_ACC_TRUNC, H5P_DEFAULT, H5P_DEFAULT);
    use_all(file, arguments[1]);
    int status = solve(arguments[1], arguments[2]);
    if (status) printf("%d %s\n", status, ttfill_last_error());
    use_all(file, arguments[1]);
    EXPECT(H5Fclose(file) >= 0);
}
