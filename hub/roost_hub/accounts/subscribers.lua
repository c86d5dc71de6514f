-- The subscribers of one author.
local subscribers = {
  all = KEYS[1], -- Scored by the time at which they subscribed.
  pending = KEYS[1] .. ':pending',
  approved = KEYS[1] .. ':approved',
}

-- Returns nil if the user is not a subscriber.
function subscribers.find(user_id)
  local since = redis.call('ZSCORE', subscribers.all, user_id)
  if not since then return nil end
  local is_pending = redis.call('SISMEMBER', subscribers.pending, user_id) == 1
  return {since = since, status = is_pending and 'pending' or 'active'}
end

return subscribers
