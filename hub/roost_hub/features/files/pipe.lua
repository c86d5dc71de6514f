-- A file in transit: a short list of its pieces, and a hash of the pipe's state.
local pipe = {pieces = KEYS[1], state = KEYS[1] .. ':pipe'}

function pipe.is_open() return redis.call('EXISTS', pipe.state) == 1 end

-- Renewed whenever either end makes progress, so that an abandoned pipe expires.
function pipe.renew(ttl_ms)
  redis.call('PEXPIRE', pipe.pieces, ttl_ms)
  redis.call('PEXPIRE', pipe.state, ttl_ms)
end

return pipe
