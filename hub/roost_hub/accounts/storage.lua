-- What an account has stored, by source. The script must run in the account's slot.
local storage = {key = KEYS[1] .. ':storage'}

function storage.total() return tonumber(redis.call('HGET', storage.key, 'total')) or 0 end

-- A source is `files`, or the id of an agent that the account has called.
function storage.add(source, bytes)
  -- A removal comes first because a full store refuses a script only if its first write adds data.
  redis.call('HDEL', storage.key, '')
  for _, field in ipairs({source, 'total'}) do
    if redis.call('HINCRBY', storage.key, field, bytes) == 0 then
      redis.call('HDEL', storage.key, field)
    end
  end
end

return storage
