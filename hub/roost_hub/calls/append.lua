-- Add chunks up to number `last` to a call's log, and perhaps end it. Safe to repeat.
--include agents/slot
local id, own_conn, first, last, chunks, size, held, ending, number, text = unpack(ARGV)
own_conn, first, last = tonumber(own_conn), tonumber(first), tonumber(last)
local call = call_key(id)

local node, conn = unpack(redis.call('HMGET', presence, 'node', 'conn'))
local logged, ended = unpack(redis.call('HMGET', call, 'seq', 'ended'))
logged = tonumber(logged)

if own_conn < (tonumber(conn) or 0) then
  -- A fenced writer adds nothing, but a cancel or a timeout holds whoever decided it.
  result.status, result.node = 'fenced', node or ''
  if ending ~= '' and number == '0' then end_call(id, ending, 0) end
elseif ended or not logged then
  result.status = 'ended'
elseif first > logged + 1 then
  result.status = 'ended'
  end_call(id, DATA_LOST, 0)
else
  result.status = 'written'
  if last > logged then
    -- An entry's id is the number of its last chunk. After a repeat, entries may overlap.
    redis.call('XADD', log_key(id), ARGV[4] .. '-0', 'chunks', chunks)
    redis.call('HSET', call, 'seq', last, 'size', size, 'held', held)
  end
  if ending ~= '' then end_call(id, ending, number, text) end
end
return cjson.encode(result)
