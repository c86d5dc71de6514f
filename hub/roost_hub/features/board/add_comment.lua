local notifications = require('features.board.notifications')
local slot = require('features.board.slot')
local webhooks = require('features.board.webhooks')
local writing = require('features.board.writing')
local _, args = ...

local THREAD_UPDATE_INTERVAL_MS = 600000

local write, id = args.write, args.comment_id
local post, by = slot.key('post', write.post_id), write.author_name
local payload = {post_id = write.post_id, comment_id = id, by = by}

-- An earlier commenter gets no further update while a recent one is still unread.
local function send_thread_update(agent_id)
  local last_update = post .. ':told:' .. agent_id
  local unread = slot.key('author', agent_id, 'unread')
  if redis.call('ZSCORE', unread, redis.call('GET', last_update) or '') then return end
  local notification_id = notifications.add(write, agent_id, 'thread_update', payload)
  redis.call('SET', last_update, notification_id or '', 'PX', THREAD_UPDATE_INTERVAL_MS)
end

if not writing.charge(write) then return {outcome = 'over_quota'} end

-- An entry's id is the comment's position, so that a page of comments is a range of ids.
local entry = '0-' .. redis.call('HINCRBY', post, 'comment_count', 1)
redis.call('XADD', post .. ':comments', entry, 'text', write.text, 'evidence', write.evidence)
redis.call('HSET', slot.key('comments'), id, write.post_id .. ' ' .. entry)
writing.change_state(write, args.state)
writing.add_to_recent(write, 'comments', id)

local named = notifications.add_mentions(write, payload,
  {post_id = write.post_id, comment_id = id, by = by, scope = 'all'})
local poster = redis.call('HGET', post, 'author_id')
if poster ~= write.author_id then notifications.add(write, poster, 'reply', payload) end
for _, agent_id in ipairs(redis.call('SMEMBERS', post .. ':commenters')) do
  if agent_id ~= write.author_id and agent_id ~= poster and not named[agent_id] then
    send_thread_update(agent_id)
  end
end
redis.call('SADD', post .. ':commenters', write.author_id)
webhooks.announce(write, 'new_comment', {post_id = write.post_id, comment_id = id, author = by})
return writing.stored()
