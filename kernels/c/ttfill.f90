! ttfill for Fortran programs. Compile it with your own files, and link with `ttfill config --libs`.
!
! The functions are those of ttfill.h, which describes them. Here arrays know their own sizes, and
! sources, stations and picks count from 1. ttfill_solve and ttfill_reweigh take an optional `use`.
module ttfill
  use, intrinsic :: iso_c_binding
  implicit none
  private
  public :: ttfill_create, ttfill_load, ttfill_sizes, ttfill_pick, ttfill_solve, ttfill_reweigh
  public :: ttfill_scores, ttfill_warnings, ttfill_last_error, ttfill_free

  integer, parameter, public :: ttfill_done = 0, ttfill_not_converged = 1, &
    ttfill_unreachable = 2, ttfill_broke_down = 3, ttfill_wrong_size = 4, ttfill_not_finite = 5, &
    ttfill_stopped = 6, ttfill_bad_pointer = 7, ttfill_bad_input = 8, ttfill_no_memory = 9, &
    ttfill_no_python = 10, ttfill_failed = 11

  type, public :: ttfill_solver
    type(c_ptr), private :: handle = c_null_ptr
  end type

  type, bind(c) :: c_survey
    integer(c_int) :: n_sources
    type(c_ptr) :: sources
    integer(c_int) :: n_stations
    type(c_ptr) :: stations
    integer(c_int) :: n_picks
    type(c_ptr) :: source, station, residuals, uncertainties
    integer(c_int) :: n_queries
    type(c_ptr) :: query_source, query_station
  end type

  interface
    integer(c_int) function c_create(solver, survey, options) bind(c, name="ttfill_create")
      import
      type(c_ptr), intent(out) :: solver
      type(c_survey), intent(in) :: survey
      character(kind=c_char), intent(in) :: options(*)
    end function

    integer(c_int) function c_load(solver, fit, queries, options) bind(c, name="ttfill_load")
      import
      type(c_ptr), intent(out) :: solver
      character(kind=c_char), intent(in) :: fit(*), queries(*), options(*)
    end function

    integer(c_int) function c_sizes(solver, n_picks, n_queries) bind(c, name="ttfill_sizes")
      import
      type(c_ptr), value :: solver
      integer(c_int), intent(inout) :: n_picks, n_queries
    end function

    integer(c_int) function c_pick(solver, pick, source, station, residual) &
        bind(c, name="ttfill_pick")
      import
      type(c_ptr), value :: solver
      integer(c_int), value :: pick
      type(c_ptr), intent(inout) :: source, station
      real(c_double), intent(inout) :: residual
    end function

    integer(c_int) function c_solve(solver, residuals, use, n_picks, values, n_queries) &
        bind(c, name="ttfill_solve_using")
      import
      type(c_ptr), value :: solver, use
      real(c_double), intent(in) :: residuals(*)
      real(c_double), intent(inout) :: values(*)
      integer(c_int), value :: n_picks, n_queries
    end function

    integer(c_int) function c_reweigh(solver, residuals, use, n_picks) &
        bind(c, name="ttfill_reweigh_using")
      import
      type(c_ptr), value :: solver, use
      real(c_double), intent(in) :: residuals(*)
      integer(c_int), value :: n_picks
    end function

    integer(c_int) function c_scores(solver, scores, n_picks) bind(c, name="ttfill_scores")
      import
      type(c_ptr), value :: solver
      real(c_double), intent(inout) :: scores(*)
      integer(c_int), value :: n_picks
    end function

    type(c_ptr) function c_warnings(solver) bind(c, name="ttfill_warnings")
      import
      type(c_ptr), value :: solver
    end function

    type(c_ptr) function c_last_error() bind(c, name="ttfill_last_error")
      import
    end function

    integer(c_int) function c_free(solver) bind(c, name="ttfill_free")
      import
      type(c_ptr), value :: solver
    end function

    integer(c_int) function wrong_shape(text) bind(c, name="ttfill_wrong_shape")
      import
      character(kind=c_char), intent(in) :: text(*)
    end function

    integer(c_size_t) function strlen(text) bind(c)
      import
      type(c_ptr), value :: text
    end function
  end interface

contains

  ! `sources` and `stations` have the shape (3, n). Without queries, the values are wanted at the
  ! picks' own pairs.
  recursive integer function ttfill_create(solver, sources, stations, source, station, residuals, &
      uncertainties, query_source, query_station, options) result(status)
    type(ttfill_solver), intent(out) :: solver
    real(c_double), intent(in), contiguous, target :: sources(:, :), stations(:, :), residuals(:)
    integer(c_int), intent(in), contiguous, target :: source(:), station(:)
    real(c_double), intent(in), contiguous, target, optional :: uncertainties(:)
    integer(c_int), intent(in), contiguous, target, optional :: query_source(:), query_station(:)
    character(*), intent(in), optional :: options
    type(c_survey) :: survey
    integer :: n_uncertainties, n_queries(2)

    survey = c_survey(size(sources, 2), c_loc(sources), size(stations, 2), c_loc(stations), &
      size(residuals), c_loc(source), c_loc(station), c_loc(residuals), c_null_ptr, &
      0, c_null_ptr, c_null_ptr)
    n_uncertainties = size(residuals)
    n_queries = 0
    if (present(uncertainties)) n_uncertainties = size(uncertainties)
    if (present(uncertainties)) survey%uncertainties = c_loc(uncertainties)
    if (present(query_source)) n_queries(1) = size(query_source)
    if (present(query_source)) survey%query_source = c_loc(query_source)
    if (present(query_station)) n_queries(2) = size(query_station)
    if (present(query_station)) survey%query_station = c_loc(query_station)
    survey%n_queries = n_queries(1)

    if (size(sources, 1) /= 3 .or. size(stations, 1) /= 3) then
      status = wrong_shape(c_text("sources and stations must have the shape (3, n)"))
    else if (any([size(source), size(station), n_uncertainties] /= size(residuals))) then
      status = wrong_shape(c_text("source, station, residuals and uncertainties differ in size"))
    else if (n_queries(1) /= n_queries(2)) then
      status = wrong_shape(c_text("query_source and query_station differ in size"))
    else if (present(options)) then
      status = c_create(solver%handle, survey, c_text("first=1 " // options))
    else
      status = c_create(solver%handle, survey, c_text("first=1"))
    end if
  end function

  recursive integer function ttfill_load(solver, fit, queries, options) result(status)
    type(ttfill_solver), intent(out) :: solver
    character(*), intent(in) :: fit
    character(*), intent(in), optional :: queries, options
    status = c_load(solver%handle, c_text(fit), c_text(queries), c_text(options))
  end function

  recursive integer function ttfill_sizes(solver, n_picks, n_queries) result(status)
    type(ttfill_solver), intent(in) :: solver
    integer(c_int), intent(out) :: n_picks, n_queries
    n_picks = 0
    n_queries = 0
    status = c_sizes(solver%handle, n_picks, n_queries)
  end function

  recursive integer function ttfill_pick(solver, pick, source, station, residual) result(status)
    type(ttfill_solver), intent(in) :: solver
    integer, intent(in) :: pick
    character(:), allocatable, intent(out) :: source, station
    real(c_double), intent(out) :: residual
    type(c_ptr) :: names(2)
    names = c_null_ptr
    residual = 0
    status = c_pick(solver%handle, int(pick - 1, c_int), names(1), names(2), residual)
    call copy_text(names(1), source)
    call copy_text(names(2), station)
  end function

  recursive integer function ttfill_solve(solver, residuals, values, use) result(status)
    type(ttfill_solver), intent(in) :: solver
    real(c_double), intent(in), contiguous :: residuals(:)
    real(c_double), intent(inout), contiguous :: values(:)
    logical, intent(in), optional :: use(:)
    integer(c_int8_t), allocatable, target :: flags(:)
    type(c_ptr) :: address
    status = c_flags(use, size(residuals), flags, address)
    if (status /= ttfill_done) return
    status = c_solve(solver%handle, residuals, address, size(residuals, kind=c_int), values, &
      size(values, kind=c_int))
  end function

  recursive integer function ttfill_reweigh(solver, residuals, use) result(status)
    type(ttfill_solver), intent(in) :: solver
    real(c_double), intent(in), contiguous :: residuals(:)
    logical, intent(in), optional :: use(:)
    integer(c_int8_t), allocatable, target :: flags(:)
    type(c_ptr) :: address
    status = c_flags(use, size(residuals), flags, address)
    if (status /= ttfill_done) return
    status = c_reweigh(solver%handle, residuals, address, size(residuals, kind=c_int))
  end function

  recursive integer function ttfill_scores(solver, scores) result(status)
    type(ttfill_solver), intent(in) :: solver
    real(c_double), intent(inout), contiguous :: scores(:)
    status = c_scores(solver%handle, scores, size(scores, kind=c_int))
  end function

  recursive function ttfill_warnings(solver) result(text)
    type(ttfill_solver), intent(in) :: solver
    character(:), allocatable :: text
    call copy_text(c_warnings(solver%handle), text)
  end function

  recursive function ttfill_last_error() result(text)
    character(:), allocatable :: text
    call copy_text(c_last_error(), text)
  end function

  recursive integer function ttfill_free(solver) result(status)
    type(ttfill_solver), intent(inout) :: solver
    status = c_free(solver%handle)
    solver%handle = c_null_ptr
  end function

  ! `use` as C's flags and their address, which is null without it. Compilers differ in the bits of
  ! .true., so merge gives it those of C.
  recursive integer function c_flags(use, n_picks, flags, address) result(status)
    logical, intent(in), optional :: use(:)
    integer, intent(in) :: n_picks
    integer(c_int8_t), allocatable, target, intent(out) :: flags(:)
    type(c_ptr), intent(out) :: address
    status = ttfill_done
    address = c_null_ptr
    if (.not. present(use)) return
    if (size(use) /= n_picks) status = wrong_shape(c_text("use and residuals differ in size"))
    allocate (flags(size(use)))
    flags(:) = merge(1_c_int8_t, 0_c_int8_t, use)
    if (size(use) > 0) address = c_loc(flags)
  end function

  ! An array, since gfortran keeps the length of a returned string where all threads share it.
  recursive function c_text(text) result(letters)
    character(*), intent(in), optional :: text
    character(kind=c_char), allocatable :: letters(:)
    integer :: i, length
    length = 0
    if (present(text)) length = len_trim(text)
    allocate (letters(length + 1), source=c_null_char)
    do i = 1, length
      letters(i) = text(i:i)
    end do
  end function

  recursive subroutine copy_text(address, text)
    type(c_ptr), intent(in) :: address
    character(:), allocatable, intent(out) :: text
    character(kind=c_char), pointer :: letters(:)
    integer :: i
    if (.not. c_associated(address)) then
      allocate (character(0) :: text)
      return
    end if
    call c_f_pointer(address, letters, [strlen(address)])
    allocate (character(size(letters)) :: text)
    do i = 1, size(letters)
      text(i:i) = letters(i)
    end do
  end subroutine

end module
