# Solves with DiffEqGPU's lower-level interface, for with_diffeqgpu.py, which sends a request a line.
# The model's file gives the type T, the sizes N and M, T_END, ALGORITHM and rhs.
using CUDA, DiffEqGPU, SciMLBase, StaticArrays

const FOLDER = ARGS[1]
include(joinpath(FOLDER, "model.jl"))

columns(name, ::Val{K}) where {K} = collect(reinterpret(SVector{K, T}, read(joinpath(FOLDER, name))))

function lay_out()
    starts, parameters = columns("y0", Val(N)), columns("p", Val(M))
    problems = map(starts, parameters) do y0, p
        DiffEqGPU.make_prob_compatible(ODEProblem{false}(rhs, y0, (zero(T), T_END), p))
    end
    return CuArray(problems), ODEProblem{false}(rhs, starts[1], (zero(T), T_END), parameters[1])
end

function integrate(problems, example, rtol, atol)
    ts, us = CUDA.@sync DiffEqGPU.vectorized_asolve(
        problems, example, ALGORITHM;
        dt = T(0.001), reltol = rtol, abstol = atol, save_everystep = false
    )
    return ts, Array(us[end, :])
end

function serve()
    problems = example = rtol = atol = ts = states = nothing
    for line in eachline(stdin)
        request = split(line)
        if request[1] == "prepare"
            rtol, atol = parse(T, request[2]), parse(T, request[3])
            problems, example = lay_out()
        elseif request[1] == "solve"
            ts, states = integrate(problems, example, rtol, atol)
        else
            write(joinpath(FOLDER, "times"), Array(ts[end, :]))
            write(joinpath(FOLDER, "states"), states)
        end
        println("done")
        flush(stdout)
    end
end

serve()
